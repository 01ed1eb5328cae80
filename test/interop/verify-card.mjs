// Verifies a gateway's cards with the SDK. usage: node verify-card.mjs BASE_URL [BEARER_TOKEN]
// Env: TRANSPORTS names the bindings over which the extended card is fetched.
import { createPublicKey } from 'node:crypto';
import { verifyAgentCardSignature } from '@a2a-js/sdk';
import { ClientFactory, DefaultAgentCardResolver, JsonRpcTransportFactory, RestTransportFactory } from '@a2a-js/sdk/client';
import { harness, must, mustReject } from './common.mjs';

const { base, fetchImpl, transports, check, finish } = await harness();
console.debug = () => {}; // the SDK prints each signature that it passes over

const verify = verifyAgentCardSignature(async (kid, jku) => {
  const { keys } = await (await fetchImpl(jku)).json();
  return createPublicKey({ key: keys.find((key) => key.kid === kid), format: 'jwk' });
});

for (const version of ['1.0', '0.3']) {
  await check(`${version} card as sent`, async () => {
    const card = await (await fetchImpl(`${base}.well-known/agent-card.json`, { headers: { 'A2A-Version': version } })).json();
    await verify(card);
    await mustReject(verify({ ...card, name: 'other' }), Error);
  });
}

const legacyCompat = { enabled: true };
const cardResolver = new DefaultAgentCardResolver({ fetchImpl, legacyCompat });
await check('card as resolved', async () => verify(await cardResolver.resolve(base)));

for (const transport of transports) {
  await check(`${transport} extended card`, async () => {
    const Factory = transport === 'JSONRPC' ? JsonRpcTransportFactory : RestTransportFactory;
    const client = await new ClientFactory({ transports: [new Factory({ fetchImpl, legacyCompat })], cardResolver }).createFromUrl(base);
    const card = await client.getAgentCard(undefined, verify);
    must(card.description === 'Extended card.', `got ${card.description}`);
  });
}
finish();
