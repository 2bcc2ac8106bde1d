export type SignalType = 'busy' | 'ring' | 'CED' | 'CNG' | '400';
export type GainSetting =
  | { kind: 'fixed'; db: number }
  | { kind: 'auto'; startDb: number; targetDbm0: number; silenceDbm0: number };
