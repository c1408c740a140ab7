/**
 * A getter of a scope throws this to stop a rendering without failing it. The error reaches the caller of `render`
 * unchanged. The engine uses it to ask for a value that is not in memory.
 */
export class RenderInterrupt extends Error {}
