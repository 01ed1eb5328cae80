-- +goose Up
-- Each place at which a configured agent has been. Names that have one in common are aliases.
CREATE TABLE agent_addresses (
    name    TEXT   NOT NULL,
    address TEXT   NOT NULL, -- a digest of the URL and the headers
    since   BIGINT NOT NULL,
    PRIMARY KEY (name, address)
);

-- What decides whether a context's owner may adopt a task in it. Most contexts have no row.
CREATE TABLE context_marks (
    id         TEXT   NOT NULL PRIMARY KEY, -- a context_owners id
    owner      TEXT   NOT NULL, -- whose send went unanswered, or ''
    unanswered BIGINT NOT NULL, -- when, or 0
    shared     BIGINT NOT NULL  -- 1 once another caller has been in the context
);
CREATE INDEX context_marks_owner ON context_marks (owner, unanswered);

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
