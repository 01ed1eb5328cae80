-- +goose Up
-- Forms that signed-in people have sent, so that a repeat changes nothing on any replica.
CREATE TABLE sent_forms (
    id      TEXT   NOT NULL PRIMARY KEY, -- a digest of the form
    sender  TEXT   NOT NULL,
    outcome TEXT   NOT NULL, -- empty while it is handled, then encrypted under a key that only the form gives
    expires BIGINT NOT NULL  -- Unix milliseconds
);
CREATE INDEX sent_forms_by_sender ON sent_forms (sender);
CREATE INDEX sent_forms_by_expiry ON sent_forms (expires);
