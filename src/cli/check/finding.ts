/** One line of a file's report. A file with no error ends with an `ok` that says what it holds. */
export interface Finding {
  kind: 'ok' | 'warning' | 'error';
  text: string;
  line?: number;
}
