-- +goose Up
-- Which of an agent's instances has a task, a context or a webhook. The id is that of the owner's row, if there is one.
CREATE TABLE instance_bindings (
    id       TEXT   NOT NULL PRIMARY KEY,
    instance TEXT   NOT NULL, -- a digest of its URL
    since    BIGINT NOT NULL  -- Unix milliseconds
);
