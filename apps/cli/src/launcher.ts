#!/usr/bin/env node
import { fileURLToPath } from 'node:url';
import { ChunkLoader } from './chunk-loader.js';

// This file becomes dist/bin/pinrun.js, and main.ts becomes the chunk main.cjs beside it.
new ChunkLoader(fileURLToPath(new URL('.', import.meta.url))).load('main.cjs');
