import { dirname, relative, resolve, sep } from 'node:path';
import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import typescript from 'typescript-eslint';

/** An import points down this list or along one row, never up. */
const LAYERS = [
  ['cli'],
  ['operator'],
  ['runtime/coordinator', 'runtime/worker', 'runtime/dashboard', 'runtime/process'],
  ['runtime/sql', 'runtime/connectors', 'runtime/testing'],
  ['runtime/api'],
  ['runtime/execution'],
  ['runtime/operators', 'runtime/tasks', 'runtime/checkpoints'],
  ['runtime/exchange', 'runtime/state', 'runtime/storage', 'runtime/codec'],
  ['runtime/base'],
];
const OUTSIDERS = ['runtime/sql', 'runtime/connectors'];
const PUBLIC = ['runtime/api/index.ts', 'runtime/storage/index.ts'];

const inProject = (path) => relative(import.meta.dirname, path).replaceAll(sep, '/');
const within = (folders, path) => folders.some((folder) => path.startsWith(`${folder}/`));
const layerOf = (path) => LAYERS.findIndex((folders) => within(folders, path));

const layers = {
  create(context) {
    const from = inProject(context.filename);
    const check = ({ source }) => {
      if (typeof source?.value !== 'string' || !source.value.startsWith('.')) return;
      const to = inProject(resolve(dirname(context.filename), source.value));
      if (layerOf(to) >= 0 && layerOf(to) < layerOf(from)) {
        context.report({ node: source, message: `${to} is in a higher layer.` });
      } else if (within(OUTSIDERS, from) && !within(OUTSIDERS, to) && !PUBLIC.includes(to)) {
        context.report({ node: source, message: `Connectors and SQL use only ${PUBLIC.join(' and ')}.` });
      }
    };
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportNamedDeclaration: check,
      ExportAllDeclaration: check,
    };
  },
};

export default defineConfig(
  { ignores: ['dist', '**/.millrace', 'nexmark-job-*'] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    rules: {
      'no-undef': 'off',
      eqeqeq: ['error', 'always', { null: 'ignore' }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  {
    files: ['{cli,operator,runtime}/**/*.ts'],
    ignores: ['**/*.test.ts'],
    plugins: { millrace: { rules: { layers } } },
    rules: { 'millrace/layers': 'error' },
  },
);
