-- +goose Up
CREATE TABLE card_pins (
    agent    TEXT   NOT NULL,
    url      TEXT   NOT NULL, -- a digest
    revision BIGINT NOT NULL, -- a write names the one that it read
    state    TEXT   NOT NULL, -- JSON: the accepted card, the pending one, and the digests of rejected ones
    PRIMARY KEY (agent, url)
);
