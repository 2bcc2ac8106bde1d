/** The nearest value that fits in a signed 16-bit word. */
export function saturate(value: number): number {
  return value > 32767 ? 32767 : value < -32768 ? -32768 : value;
}

export function clamp(value: number, lowest: number, highest: number): number {
  return value > highest ? highest : value < lowest ? lowest : value;
}
