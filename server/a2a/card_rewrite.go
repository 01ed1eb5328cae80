package a2a

import (
	"fmt"
	"maps"

	"github.com/sentinel/sentinel/server/internal/jsontree"
)

// CardRewrite is how an agent looks from in front of the gateway.
type CardRewrite struct {
	// URL is the agent's address at the gateway, without a trailing slash.
	URL string
	// Security replaces the card's own schemes. Nil keeps them.
	Security *Security
}

// Behind returns the card as callers of the gateway see it: every interface at
// the gateway, the gateway's security schemes, and no signature, since none would hold.
func (c *Card) Behind(rewrite CardRewrite) []byte { return c.behind(rewrite, taggedCard) }

// ExtendedBehind is Behind for a card that answers call. The SDKs disagree on how 0.3's REST writes one, so it stays as the agent has it.
func (c *Card) ExtendedBehind(rewrite CardRewrite, call *Call) []byte {
	if call.Binding == REST && !call.IsPlainCardFetch() && len(c.listed) == 0 && hasProtoSecurity(c.others) {
		return c.behind(rewrite, legacyProtoCard)
	}
	return c.behind(rewrite, taggedCard)
}

func (c *Card) behind(rewrite CardRewrite, dialect cardDialect) []byte {
	card := maps.Clone(c.others)
	card.drop("signatures")
	if len(c.listed) > 0 {
		card["supportedInterfaces"] = encode(rewrite.interfaces(c.listed, "protocolBinding"))
	}
	if len(c.legacy) == 0 {
		dialect = protoCard
	} else {
		entries := rewrite.interfaces(c.legacy, "transport")
		card["url"], card["preferredTransport"] = entries[0]["url"], entries[0]["transport"]
		if c.listsAdditional {
			card["additionalInterfaces"] = encode(entries)
		}
	}
	if rewrite.Security != nil {
		rewrite.Security.describe(card, dialect)
	}
	return encode(card)
}

// interfaces points each interface at the gateway, and drops the duplicates that this makes.
func (f CardRewrite) interfaces(interfaces []Interface, bindingKey string) []jsonObject {
	var entries []jsonObject
	seen := map[string]bool{}
	for _, found := range interfaces {
		entry := jsonObject{"url": encode(f.URL), bindingKey: encode(found.bindingName())}
		if found.Binding == JSONRPC { // REST clients append their own slash
			entry["url"] = encode(f.URL + "/")
		}
		maps.Copy(entry, found.others)
		if key := string(encode(entry)); !seen[key] {
			seen[key], entries = true, append(entries, entry)
		}
	}
	return entries
}

// ReplaceExtendedCard puts what replace makes of the card into the successful
// answer to an ExtendedCard call. A JSON-RPC error passes unchanged.
func (c *Call) ReplaceExtendedCard(answer []byte, replace func(card []byte) ([]byte, error)) ([]byte, error) {
	if c.Binding != JSONRPC {
		return replace(answer)
	}
	root, payload, err := c.scanAnswer(answer, func(string) bool { return false })
	if err != nil {
		return nil, fmt.Errorf("read the extended card: %w", err)
	}
	if payload == nil {
		return answer, nil
	}
	card, err := replace(payload.Raw)
	if err != nil {
		return nil, err
	}
	return root.Apply([]jsontree.Edit{{Old: payload, New: card}}), nil
}
