// The DTMF frequencies of ITU-T Q.23. A key's index is four times its row plus its column.
export const KEYPAD = '123A456B789C*0#D';
export const ROW_HZ = [697, 770, 852, 941];
export const COLUMN_HZ = [1209, 1336, 1477, 1633];
export const NO_KEY = -1;
