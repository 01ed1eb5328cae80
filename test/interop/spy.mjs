// The SDKs' servers in front of an agent that only notes what it is handed. usage: node spy.mjs PORT
// Env: SDK=1.0 (which also speaks 0.3) or SDK=0.3. GET /seen gives the notes since it was last asked.
import express from 'express';
import { AgentCard } from '@a2a-js/sdk';
import * as current from '@a2a-js/sdk/server/express';
import * as legacy from 'a2a-sdk-03/server/express';
import { portArg } from './common.mjs';

const port = portArg();
const self = `http://127.0.0.1:${port}`;
const { SDK } = process.env;
const isLegacy = SDK === '0.3';

const about = { name: 'spy', description: 'Notes its calls.', version: '1.0.0', skills: [] };
const capabilities = { streaming: true, pushNotifications: true, extendedAgentCard: true };
const bindings = [['JSONRPC', `${self}/rpc`], ['HTTP+JSON', `${self}/rest`]];
const card = isLegacy
  ? { ...about, capabilities, protocolVersion: '0.3.0', url: `${self}/rpc`, additionalInterfaces: bindings.map(([transport, url]) => ({ transport, url })) }
  : AgentCard.fromJSON({
    ...about, capabilities,
    supportedInterfaces: ['1.0', '0.3'].flatMap((protocolVersion) => bindings.map(([protocolBinding, url]) => ({ url, protocolBinding, protocolVersion }))),
  });

const seen = [];
const asText = (value) => String(value ?? '');
const noting = (operation, read) => (params, context) => {
  const { task, contextId, config, webhook, references } = read(params ?? {});
  seen.push({
    operation, tenant: asText(params?.tenant || context?.tenant), task: asText(task), context: asText(contextId),
    config: asText(config), webhook: asText(webhook), references: [references ?? []].flat().map(asText),
  });
  throw new Error('noted');
};

const ofTask = (p) => ({ task: p.id });
const ofConfig = (p) => (isLegacy ? { task: p.id, config: p.pushNotificationConfigId } : { task: p.taskId, config: p.id });
const ofSend = ({ message, configuration }) => ({
  task: message?.taskId, contextId: message?.contextId, references: message?.referenceTaskIds,
  webhook: configuration?.[isLegacy ? 'pushNotificationConfig' : 'taskPushNotificationConfig']?.url,
});
const listConfigs = noting('tasks/pushNotificationConfig/list', (p) => ({ task: ofConfig(p).task }));
const requestHandler = {
  getAgentCard: async () => card,
  getAuthenticatedExtendedAgentCard: noting('agent/getAuthenticatedExtendedCard', () => ({})),
  sendMessage: noting('message/send', ofSend),
  sendMessageStream: noting('message/stream', ofSend),
  getTask: noting('tasks/get', ofTask),
  listTasks: noting('tasks/list', (p) => ({ contextId: p.contextId })),
  cancelTask: noting('tasks/cancel', ofTask),
  resubscribe: noting('tasks/resubscribe', ofTask),
  setTaskPushNotificationConfig: noting('tasks/pushNotificationConfig/set', (p) => ({ task: p.taskId, webhook: p.pushNotificationConfig?.url })),
  createTaskPushNotificationConfig: noting('tasks/pushNotificationConfig/set', (p) => ({ task: p.taskId, webhook: p.url })),
  getTaskPushNotificationConfig: noting('tasks/pushNotificationConfig/get', ofConfig),
  listTaskPushNotificationConfigs: listConfigs,
  deleteTaskPushNotificationConfig: noting('tasks/pushNotificationConfig/delete', ofConfig),
};

console.error = () => {}; // the SDKs report each call that is stopped
const sdk = isLegacy ? legacy : current;
const wiring = { requestHandler, userBuilder: sdk.UserBuilder.noAuthentication, legacyCompat: { enabled: true } };

express()
  .get('/seen', (_, res) => res.json(seen.splice(0)))
  .use('/.well-known/agent-card.json', sdk.agentCardHandler({ agentCardProvider: requestHandler }))
  .use('/rpc', sdk.jsonRpcHandler(wiring))
  .use('/rest', sdk.restHandler(wiring))
  .listen(port, '127.0.0.1', (e) => { if (e) throw e; console.log(`ready ${self}`); });
