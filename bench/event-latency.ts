import { once } from 'node:events';
import { type Figure, atMost, onStage, quantile, timed } from './measure.js';

/** From a model's token to a subscriber: the longest way that an event has, as tokens are gathered for 50 ms. */
export function eventLatency(): Promise<Figure[]> {
  return onStage({}, async (stage) => {
    stage.model.hold('');
    await stage.begin('blocks:\n  a: { type: linear, prompt: write }');
    const call = await stage.model.call('write');
    const socket = stage.server.socket();
    socket.on('message', (data: Buffer) => data.includes('node.stream.delta') && socket.emit('delta'));
    await once(socket, 'open');
    const latencies: number[] = [];
    for (let count = 0; count < 100; count++) {
      call.stream('word ');
      latencies.push(await timed(() => once(socket, 'delta')));
    }
    socket.terminate();
    return [atMost("A model's token to a subscriber, p99", quantile(latencies, 0.99), 100, ' ms')];
  });
}
