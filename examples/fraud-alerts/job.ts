// A thief tries a stolen card with a tiny payment, then spends a lot. This raises an alert when a large payment comes
// within a minute of a tiny one, by keyed state and event-time timers.
import { defineJob } from 'millrace';

interface Payment {
  card: string;
  amount: number;
  time: number;
}

interface Alert {
  card: string;
  amount: number;
  secondsAfterTrial: number;
}

const TINY = 1;
const LARGE = 500;
const SUSPICIOUS_MS = 60_000;

const payments: Payment[] = [
  { card: 'A', amount: 0.5, time: 0 },
  { card: 'B', amount: 0.2, time: 5_000 },
  { card: 'C', amount: 900, time: 10_000 },
  { card: 'A', amount: 750, time: 20_000 },
  { card: 'D', amount: 640, time: 42_000 },
  { card: 'D', amount: 0.1, time: 40_000 },
  { card: 'B', amount: 820, time: 90_000 },
];

export default defineJob((env) => {
  env
    .from(payments, { eventTime: { timestamp: (payment) => payment.time, outOfOrderness: '5s' } })
    .keyBy('card')
    .process<Alert>((ctx) => {
      const recent = ctx.state.list<Payment>('recent');
      return {
        // Payments come out of order, so each is judged only when the watermark says that no earlier one is to come.
        element(payment) {
          if (payment.amount > TINY && payment.amount < LARGE) return;
          recent.add(payment);
          ctx.timers.eventTime(payment.time);
          ctx.timers.eventTime(payment.time + SUSPICIOUS_MS);
        },
        timer(now, out) {
          const kept = recent.get().filter(({ time }) => time > now - SUSPICIOUS_MS);
          const trial = kept.find(({ amount, time }) => amount <= TINY && time <= now);
          for (const { card, amount, time } of kept) {
            if (trial && time === now && amount >= LARGE) {
              out.collect({ card, amount, secondsAfterTrial: (now - trial.time) / 1000 });
            }
          }
          recent.set(kept);
        },
      };
    })
    .uid('trial-then-spend')
    .print();
});
