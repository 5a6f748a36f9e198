export interface Bid {
  auction: number;
  price: number;
  time: number;
}

const OPENING = Date.UTC(2026, 0, 1, 12);
const BIDS_PER_MS = 10;

/** Made-up input. A bid depends on its number alone, so a replay after a failure reads the same bids. */
export function bidNumber(n: number): Bid {
  const noise = Math.imul(n ^ (n >>> 7), 0x9e3779b1) >>> 8;
  const elapsed = Math.floor(n / BIDS_PER_MS);
  // One bid in eight goes to a favourite, which changes every 7 seconds.
  const favourite = (137 * Math.floor(elapsed / 7000) + 42) % 1000;
  return {
    auction: noise % 8 === 0 ? favourite : (noise >>> 3) % 1000,
    price: 1 + (noise % 499),
    time: OPENING + elapsed + (noise % 500),
  };
}
