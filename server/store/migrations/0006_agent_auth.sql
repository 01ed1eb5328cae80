-- +goose Up
-- Each row is a JSON document, beside the columns that it is found by. Times are Unix milliseconds.
CREATE TABLE calling_hosts (
    id         TEXT   NOT NULL PRIMARY KEY,
    thumbprint TEXT   UNIQUE,
    jwks_url   TEXT   UNIQUE,
    enrolment  TEXT   UNIQUE, -- the digest of its one-time token
    user_id    TEXT   NOT NULL,
    status     TEXT   NOT NULL,
    due        BIGINT NOT NULL, -- when time alone may next change it
    document   TEXT   NOT NULL
);
CREATE INDEX calling_hosts_user ON calling_hosts (user_id);
CREATE INDEX calling_hosts_status ON calling_hosts (status, due);
CREATE INDEX calling_hosts_due ON calling_hosts (due);

CREATE TABLE calling_agents (
    id        TEXT   NOT NULL PRIMARY KEY,
    host_id   TEXT   NOT NULL REFERENCES calling_hosts (id) ON DELETE CASCADE,
    key_name  TEXT   NOT NULL,
    user_code TEXT   UNIQUE,
    status    TEXT   NOT NULL,
    used      BIGINT NOT NULL,
    due       BIGINT NOT NULL,
    document  TEXT   NOT NULL,
    UNIQUE (host_id, key_name)
);
CREATE INDEX calling_agents_due ON calling_agents (due);

CREATE TABLE capability_jobs (
    id       TEXT   NOT NULL PRIMARY KEY,
    agent_id TEXT   NOT NULL REFERENCES calling_agents (id) ON DELETE CASCADE,
    due      BIGINT NOT NULL,
    document TEXT   NOT NULL
);
CREATE INDEX capability_jobs_agent ON capability_jobs (agent_id, due);
CREATE INDEX capability_jobs_due ON capability_jobs (due);

CREATE TABLE passkeys (
    user_id    TEXT   NOT NULL PRIMARY KEY REFERENCES users (id) ON DELETE CASCADE,
    credential TEXT   NOT NULL, -- empty until one is enrolled
    invitation TEXT   NOT NULL, -- the digest of the code that lets one be, or empty
    expires    BIGINT NOT NULL  -- of the invitation
);
