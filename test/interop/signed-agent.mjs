// A 1.0 agent whose cards the SDK signs. It runs no tasks. usage: node signed-agent.mjs PORT
// Its key is at /jwks. Env: ALG (ES256 or EdDSA); COMPAT=1 also speaks 0.3;
// TAMPER=1 changes the card after it is signed.
import { generateKeyPairSync } from 'node:crypto';
import express from 'express';
import { AgentCard, generateAgentCardSignature } from '@a2a-js/sdk';
import { DefaultRequestHandler, InMemoryTaskStore } from '@a2a-js/sdk/server';
import { UserBuilder, agentCardHandler, jsonRpcHandler, restHandler } from '@a2a-js/sdk/server/express';
import { portArg } from './common.mjs';

const port = portArg();
const self = `http://127.0.0.1:${port}`;
const { ALG, COMPAT, TAMPER } = process.env;

// Defaults of every kind, and text and numbers that serialisers write differently.
const card = AgentCard.fromJSON({
  name: 'Übersetzer 翻訳 😀 <&>', description: '', version: '1.0.0', iconUrl: '',
  supportedInterfaces: (COMPAT ? ['1.0', '0.3'] : ['1.0']).flatMap((protocolVersion) => [
    { url: `${self}/rpc`, protocolBinding: 'JSONRPC', protocolVersion, tenant: '' },
    { url: `${self}/rest`, protocolBinding: 'HTTP+JSON', protocolVersion },
  ]),
  capabilities: {
    streaming: false, extendedAgentCard: true,
    extensions: [{
      uri: 'urn:test', required: false,
      params: { '😀': 1e21, '\uff5e': 0.1, 10: 0, 9: false, none: '', nested: [[], { a: null }, 'line\u2028\n\u007f'] },
    }],
  },
  securitySchemes: { own: { httpAuthSecurityScheme: { scheme: 'basic' } } },
  securityRequirements: [{ schemes: { own: { list: [] } } }],
  defaultInputModes: ['text/plain'], defaultOutputModes: [],
  skills: [{ id: 'echo', name: 'Écho', description: '', tags: [], examples: [] }],
});

const { privateKey, publicKey } = ALG === 'EdDSA' ? generateKeyPairSync('ed25519') : generateKeyPairSync('ec', { namedCurve: 'P-256' });
const sign = generateAgentCardSignature(privateKey, { alg: ALG, kid: `key-${port}`, typ: 'JOSE' });
const signer = async (unsigned) => ({ ...(await sign(unsigned)), ...(TAMPER && { version: '6.6.6' }) });
const extendedCard = async () => ({ ...card, description: 'Extended card.' });
const requestHandler = new DefaultRequestHandler(card, new InMemoryTaskStore(), {}, undefined, undefined, undefined, extendedCard, signer);
const legacyCompat = { enabled: Boolean(COMPAT) };
const wiring = { requestHandler, userBuilder: UserBuilder.noAuthentication, legacyCompat };

express()
  .get('/jwks', (_, res) => res.json({ keys: [{ ...publicKey.export({ format: 'jwk' }), kid: `key-${port}` }] }))
  .use('/.well-known/agent-card.json', agentCardHandler({ agentCardProvider: requestHandler, legacyCompat }))
  .use('/rpc', jsonRpcHandler(wiring))
  .use('/rest', restHandler(wiring))
  .listen(port, '127.0.0.1', (e) => { if (e) throw e; console.log(`ready ${self}`); });
