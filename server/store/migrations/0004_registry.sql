-- +goose Up
CREATE TABLE registered_agents (
    id    TEXT NOT NULL PRIMARY KEY,
    slug  TEXT NOT NULL UNIQUE,
    entry TEXT NOT NULL -- JSON
);

-- Its one row counts the changes, so that writers cannot cross and replicas see each change.
CREATE TABLE registry_version (version BIGINT NOT NULL);
INSERT INTO registry_version (version) VALUES (0);
