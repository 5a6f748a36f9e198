export const SPLITS = ['0', '1', '2', '3', '4'];
export const WINDOW_MS = 1000;
export const SLIDE_MS = 500;

export function entryOf(split, n) {
  const spread = Math.imul(n * SPLITS.length + Number(split), 0x9e3779b1) >>> 8;
  return {
    id: `${split}-${n}`,
    account: `account-${spread % 3000}`,
    branch: spread % 7,
    amount: spread % 101,
    time: n * 10,
  };
}
