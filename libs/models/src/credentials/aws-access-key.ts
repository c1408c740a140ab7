import type { OutgoingRequest, RequestCredentials } from './request-credentials.js';

interface AccessKey {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken: string | undefined;
  region: string;
}

/** Signs requests to Bedrock with AWS Signature Version 4. */
export class AwsAccessKey implements RequestCredentials {
  constructor(private readonly key: AccessKey) {}

  async authorize({ url, method, headers, body }: OutgoingRequest): Promise<Record<string, string>> {
    const { AwsV4Signer } = await import('aws4fetch');
    const signer = new AwsV4Signer({ ...this.key, service: 'bedrock', url, method, headers, body });
    return Object.fromEntries((await signer.sign()).headers);
  }
}
