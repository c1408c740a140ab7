#!/usr/bin/env node
import { fileURLToPath } from 'node:url';
import { ChunkLoader } from './chunk-loader.js';

// This file becomes dist/bin/pinrun.js, and main.ts becomes the chunk main.cjs beside it.
const loader = new ChunkLoader(fileURLToPath(new URL('.', import.meta.url)));
const main: typeof import('./main.js') = Object(loader.load('main.cjs'));
await main.finished;
