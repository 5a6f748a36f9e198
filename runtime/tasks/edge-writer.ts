import { JobError } from '../base/errors.ts';
import { specialise } from '../base/specialise.ts';
import { shellCopier, siteCopier } from '../codec/copy.ts';
import { hashKey, subtaskOfGroup } from '../codec/key.ts';
import { type Activity, Mark } from '../exchange/batch.ts';
import type { Flow } from '../exchange/flow.ts';
import type { OutChannel } from '../exchange/out-channel.ts';
import { Access, type Any, type Outlet, type Push } from '../operators/operator.ts';
import { Combiner, type Partial } from '../operators/windows/combiner.ts';
import type { Edge } from './graph.ts';

type Pick = (value: Any) => number;

function sendTemplate(channels: OutChannel[], flow: Flow, pick: Pick, copier: { copy: Push } | undefined): Push {
  return (value) => {
    const channel = channels[pick(value)];
    channel.write(copier !== undefined && channel.keepsValues ? copier.copy(value) : value, flow.timestamp);
  };
}

function hashTemplate(
  running: Int32Array,
  index: number,
  keyOf: (value: Any) => unknown,
  hashOf: typeof hashKey,
  owners: Uint16Array,
): Pick {
  return (value) => {
    // The key is the business of the operator that it is for.
    const sender = running[0];
    running[0] = index;
    const owner = owners[hashOf(keyOf(value)) % owners.length];
    running[0] = sender;
    return owner;
  };
}

export interface WriterOptions {
  channels: OutChannel[];
  flow: Flow;
  running: Int32Array;
  subtask: number;
  keyGroups: number;
  /** How far the records that reach it are its own. */
  access: Access;
}

/** Deals the records of one edge out to its channels. */
export class EdgeWriter implements Outlet {
  readonly edge: Edge;
  readonly push: Push;
  private readonly channels: OutChannel[];
  private combiner: Combiner | undefined;

  constructor(edge: Edge, options: WriterOptions) {
    this.edge = edge;
    this.channels = options.channels;
    this.push = edge.combine ? this.combining(options) : this.sending(options, edge.keyOf);
  }

  private combining(options: WriterOptions): Push {
    const { edge } = this;
    const send = this.sending({ ...options, access: Access.keep }, (partial: Partial) => partial.key);
    this.combiner = new Combiner(edge.combine!, options.flow, options.running, edge.to.index, send);
    const input = this.combiner.input(edge.keyOf!);
    return options.access >= edge.to.needs ? input : copying(input, options.access);
  }

  private sending(options: WriterOptions, keyOf: Edge['keyOf']): Push {
    const { channels, flow, access } = options;
    if (this.edge.partitioning !== 'broadcast') {
      const copier = access < Access.keep ? copierFor(access) : undefined;
      return specialise(sendTemplate)(channels, flow, this.picker(options, keyOf), copier);
    }
    const copier = siteCopier();
    return (value) => {
      for (const channel of channels) channel.write(channel.keepsValues ? copier.copy(value) : value, flow.timestamp);
    };
  }

  private picker({ channels: { length }, running, subtask, keyGroups }: WriterOptions, keyOf: Edge['keyOf']): Pick {
    const { partitioning, partitionOf, to } = this.edge;
    if (partitioning === 'custom') return (value) => checkPartition(partitionOf!(value, length), length);
    if (length === 1 || partitioning === 'global') return () => 0;
    if (partitioning === 'shuffle') return () => Math.floor(Math.random() * length);
    if (partitioning === 'hash') {
      const owners = Uint16Array.from({ length: keyGroups }, (_, group) => subtaskOfGroup(group, length, keyGroups));
      return specialise(hashTemplate)(running, to.index, keyOf!, hashKey, owners);
    }
    let turn = subtask + length - 1;
    return () => (turn = (turn + 1) % length);
  }

  watermark(time: number, periodic: boolean): void {
    // Time does not go round a loop.
    if (this.edge.feedback) return;
    this.combiner?.advance(time);
    for (const channel of this.channels) channel.mark(periodic ? Mark.periodicWatermark : Mark.watermark, time);
  }

  activity(state: Activity): void {
    if (!this.edge.feedback) this.mark(Mark[state], 0);
  }

  mark(kind: Mark, value: number): void {
    this.combiner?.flush();
    for (const channel of this.channels) channel.mark(kind, value);
  }

  /** Unless `everything`, lone watermarks stay: between many subtasks they would be most of the traffic. True if one did. */
  flush(everything: boolean): boolean {
    let held = false;
    for (const channel of this.channels) {
      if (everything || !channel.holdsOnlyWatermark) channel.flush();
      else held = true;
    }
    return held;
  }
}

function copyTemplate(copier: { copy: Push }, push: Push): Push {
  return (value) => push(copier.copy(value));
}

const copierFor = (access: Access): { copy: Push } => (access === Access.shell ? shellCopier() : siteCopier());

/** Gives `push` records of its own, from ones that it has only `access` to. */
export function copying(push: Push, access: Access): Push {
  return specialise(copyTemplate)(copierFor(access), push);
}

function checkPartition(index: number, partitions: number): number {
  if (Number.isInteger(index) && index >= 0 && index < partitions) return index;
  throw new JobError(`The function of partitionCustom returned ${index}.`, {
    code: 'InvalidResult',
    fix: `Return a whole number from 0 to ${partitions - 1}.`,
  });
}
