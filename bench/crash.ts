import { CrashLoad } from '../test/support/crash-load.js';

const [kills = 500, seed = 1] = process.argv.slice(2).map(Number);
const report = await new CrashLoad().run(kills, seed);
console.log(report);
process.exitCode = report.faults.length > 0 ? 1 : 0;
