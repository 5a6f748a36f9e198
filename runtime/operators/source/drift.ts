export type DriftMessage = { kind: 'slowest'; watermark: number } | { kind: 'floor'; watermark: number };

/** Tells every subtask of a source how far its slowest split has come. Subtask 0 gathers the reports. */
export class DriftLimit {
  private readonly maxDrift: number;
  private readonly tell: (subtask: number, message: DriftMessage) => void;
  private readonly reports: number[];
  private readonly floorsSent: number[];
  private reported = -Infinity;
  private own = -Infinity;
  private others: number;

  constructor(maxDrift: number, parallelism: number, tell: DriftLimit['tell']) {
    this.maxDrift = maxDrift;
    this.tell = tell;
    this.reports = new Array(parallelism).fill(-Infinity);
    this.floorsSent = [...this.reports];
    this.others = parallelism === 1 ? Infinity : -Infinity;
  }

  /** A split whose watermark is above this waits. The slowest of all never is. */
  get ceiling(): number {
    return Math.min(this.own, this.others) + this.maxDrift;
  }

  /** `slowest` is Infinity if this subtask has no split that is being read. `stalled` says that it cannot go on. */
  update(slowest: number, stalled: boolean): void {
    this.own = slowest;
    if (this.reports.length === 1 || slowest === this.reported) return;
    if (!stalled && slowest > this.reported && slowest - this.reported < this.maxDrift / 4) return;
    this.reported = slowest;
    this.tell(0, { kind: 'slowest', watermark: slowest });
  }

  told({ kind, watermark }: DriftMessage, from: number): void {
    if (kind === 'floor') {
      this.others = watermark;
      return;
    }
    this.reports[from] = watermark;
    const [lowest, second] = this.reports.toSorted((a, b) => (a < b ? -1 : 1));
    this.reports.forEach((report, subtask) => {
      const floor = report === lowest ? second : lowest;
      if (floor !== this.floorsSent[subtask]) this.tell(subtask, { kind: 'floor', watermark: floor });
      this.floorsSent[subtask] = floor;
    });
  }
}
