-- +goose Up
-- Each place at which a configured agent has been. Names that have one in common are aliases.
CREATE TABLE agent_addresses (
    name    TEXT   NOT NULL,
    address TEXT   NOT NULL, -- a digest of the URL and the headers
    since   BIGINT NOT NULL,
    PRIMARY KEY (name, address)
);

-- Each row lets its owner adopt one task in the context, and is removed by that.
CREATE TABLE unanswered_sends (
    id      TEXT   NOT NULL PRIMARY KEY,
    context TEXT   NOT NULL, -- a context_owners id
    owner   TEXT   NOT NULL,
    sent    BIGINT NOT NULL
);
CREATE INDEX unanswered_sends_owner ON unanswered_sends (owner, sent);

-- The contexts that another caller than the owner has been in. Nothing is adopted there.
CREATE TABLE shared_contexts (
    id    TEXT   NOT NULL PRIMARY KEY, -- a context_owners id
    since BIGINT NOT NULL
);

-- With the id, a sweep can go on from any row.
DROP INDEX context_owners_used;
CREATE INDEX context_owners_used ON context_owners (used, id);

-- A digest of the webhook's host. It is '' for a hook that is older than push_key.
ALTER TABLE push_hooks ADD COLUMN receiver TEXT NOT NULL DEFAULT '';
CREATE INDEX push_hooks_untagged ON push_hooks (id) WHERE receiver = '';

-- Its one row, made with the first hook, is the key that tags the secrets of relay URLs.
CREATE TABLE push_key (
    id     BIGINT NOT NULL PRIMARY KEY,
    secret TEXT   NOT NULL
);
