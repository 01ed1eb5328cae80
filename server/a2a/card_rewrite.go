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

// Security is what the gateway asks of callers.
type Security struct {
	// Bearer asks for a bearer token; without it, nothing is asked.
	Bearer       bool
	BearerFormat string
	// OpenIDURLs are the discovery documents of providers that issue such a token.
	OpenIDURLs []string
	Optional   bool
}

// cardDialect is one of the three ways to write security schemes.
type cardDialect int

const (
	taggedCard      cardDialect = iota // 0.3 JSON
	legacyProtoCard                    // 0.3 proto, which only its REST binding sends
	protoCard                          // 1.0
)

// Behind returns the card as callers of the gateway see it: every interface at
// the gateway, the gateway's security schemes, and no signature, since none would hold.
func (c *Card) Behind(rewrite CardRewrite) []byte { return c.behind(rewrite, taggedCard) }

// ExtendedBehind is Behind for a card that answers call, whose binding decides how 0.3 is written.
func (c *Card) ExtendedBehind(rewrite CardRewrite, call *Call) []byte {
	if call.Binding == JSONRPC {
		return c.behind(rewrite, taggedCard)
	}
	return c.behind(rewrite, legacyProtoCard)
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

// interfaces moves each interface to the gateway, where some become the same.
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

func (s *Security) describe(card jsonObject, dialect cardDialect) {
	card.drop("securitySchemes", "security", "securityRequirements")
	var skills []jsonObject
	if card.read("skills", &skills) == nil && len(skills) > 0 {
		for _, skill := range skills { // their requirements name the schemes that are gone
			skill.drop("security", "securityRequirements")
		}
		card.drop("skills")
		card["skills"] = encode(skills)
	}
	if !s.Bearer {
		return
	}

	schemes, requirements := map[string]any{}, []any{}
	add := func(name, tag, wrapper string, scheme map[string]string) {
		if dialect == taggedCard {
			scheme["type"], schemes[name] = tag, scheme
			requirements = append(requirements, map[string]any{name: []string{}})
			return
		}
		schemes[name] = map[string]any{wrapper: scheme}
		requirements = append(requirements, map[string]any{"schemes": map[string]any{name: map[string]any{"list": []string{}}}})
	}
	bearer := map[string]string{"scheme": "bearer"}
	if s.BearerFormat != "" {
		bearer["bearerFormat"] = s.BearerFormat
	}
	add("bearer", "http", "httpAuthSecurityScheme", bearer)
	for i, address := range s.OpenIDURLs {
		add(fmt.Sprintf("oidc%d", i+1), "openIdConnect", "openIdConnectSecurityScheme", map[string]string{"openIdConnectUrl": address})
	}
	if s.Optional {
		requirements = append(requirements, map[string]any{})
	}
	key := "security"
	if dialect == protoCard {
		key = "securityRequirements"
	}
	card["securitySchemes"], card[key] = encode(schemes), encode(requirements)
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
