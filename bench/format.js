export function figure(value, decimals = 0) {
  if (!Number.isFinite(value)) return 'n/a';
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value.toLocaleString('en-US', digits);
}

export function table(headings, rows) {
  const cell = (text) => text.replace(/[\\|<]/g, '\\$&').replace(/\s+/g, ' ');
  const line = (cells) => `| ${cells.map(cell).join(' | ')} |`;
  return [headings, headings.map(() => '---'), ...rows].map(line).join('\n');
}
