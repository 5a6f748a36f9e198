export type { DatabaseConnection } from './database.ts';
export { databaseLookup, type DatabaseLookupOptions } from './database-lookup.ts';
export { databaseSink, type DatabaseSinkOptions } from './database-sink.ts';
export { databaseSource, type DatabaseSourceOptions } from './database-source.ts';
