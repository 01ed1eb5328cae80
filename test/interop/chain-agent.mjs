// An A2A 1.0 agent that calls onward. usage: node chain-agent.mjs PORT
// The text "billing ledger" has it send "ledger" to billing, through the gateway. With no text
// left it answers with the claims of its caller. It passes on no header but its token.
// Env: NAME, its own; GATEWAY, the gateway's URL; VERIFIER, a module that exports callerOf(token).
import express from 'express';
import { AgentCard, Message, SendMessageRequest } from '@a2a-js/sdk';
import { ClientFactory, DefaultAgentCardResolver, JsonRpcTransportFactory } from '@a2a-js/sdk/client';
import { AgentEvent, DefaultRequestHandler, InMemoryTaskStore } from '@a2a-js/sdk/server';
import { agentCardHandler, jsonRpcHandler } from '@a2a-js/sdk/server/express';
import { portArg, uuid } from './common.mjs';

const { NAME, GATEWAY, VERIFIER } = process.env;
const { callerOf } = await import(VERIFIER);
const port = portArg();
const self = `http://127.0.0.1:${port}`;
const card = AgentCard.fromJSON({
  name: NAME, description: 'Passes a message on.', version: '1.0.0', capabilities: {},
  supportedInterfaces: [{ url: `${self}/rpc`, protocolBinding: 'JSONRPC', protocolVersion: '1.0' }],
  defaultInputModes: ['text/plain'], defaultOutputModes: ['text/plain'], skills: [],
});
const textOf = (message) => message.parts.map((p) => p.content.value).join('');

async function callOnward(token, next, text) {
  const fetchImpl = (target, init = {}) => {
    const headers = new Headers(init.headers);
    headers.set('authorization', `Bearer ${token}`);
    return fetch(target, { ...init, headers });
  };
  const theirs = await new DefaultAgentCardResolver({ fetchImpl }).resolve(`${GATEWAY}/agents/${next}/`);
  const client = await new ClientFactory({ transports: [new JsonRpcTransportFactory({ fetchImpl })] }).createFromAgentCard(theirs);
  return textOf(await client.sendMessage(SendMessageRequest.fromJSON({ message: { messageId: uuid(), role: 'ROLE_USER', parts: [{ text }] } })));
}

const executor = {
  async execute({ userMessage, context: { user } }, bus) {
    const [next, ...rest] = textOf(userMessage).split(' ');
    const text = next === '.'
      ? JSON.stringify({ ...user.claims, token: user.token })
      : await callOnward(user.token, next, rest.join(' ') || '.').catch((e) => `${NAME} was refused: ${e.message}`);
    bus.publish(AgentEvent.message(Message.fromJSON({ messageId: uuid(), role: 'ROLE_AGENT', parts: [{ text }] })));
    bus.finished();
  },
  async cancelTask() {},
};

async function userBuilder(req) {
  const token = req.get('x-sentinel-caller') ?? req.get('authorization')?.replace('Bearer ', '');
  const claims = await callerOf(token);
  return { isAuthenticated: true, userName: claims.sub, claims, token };
}

const requestHandler = new DefaultRequestHandler(card, new InMemoryTaskStore(), executor);
express()
  .use('/.well-known/agent-card.json', agentCardHandler({ agentCardProvider: requestHandler }))
  .use('/rpc', jsonRpcHandler({ requestHandler, userBuilder }))
  .listen(port, '127.0.0.1', (e) => { if (e) throw e; console.log(`ready ${self}`); });
