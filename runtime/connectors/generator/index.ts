export { datagen, type DatagenField, type DatagenOptions } from './datagen.ts';
export { sequence, type SequenceOptions } from './sequence.ts';
