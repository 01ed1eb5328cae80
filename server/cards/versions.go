package cards

import (
	"cmp"
	"maps"
	"strings"
)

// asCurrent gives a 0.3 card the 1.0 fields that the JavaScript SDK derives when it reads one.
func asCurrent(card object) object {
	if card["url"] == nil || len(listOf(card["supportedInterfaces"])) > 0 {
		return card
	}
	text := func(name string) string { value, _ := card[name].(string); return value }
	interfaces := []any{object{
		"url": card["url"], "protocolBinding": cmp.Or(text("preferredTransport"), "JSONRPC"), "protocolVersion": cmp.Or(text("protocolVersion"), "0.3"),
	}}
	for _, entry := range listOf(card["additionalInterfaces"]) {
		interfaces = append(interfaces, object{"url": objectOf(entry)["url"], "protocolBinding": objectOf(entry)["transport"], "protocolVersion": "0.3"})
	}
	capabilities := object{}
	maps.Copy(capabilities, objectOf(card["capabilities"]))
	capabilities["extendedAgentCard"] = card["supportsAuthenticatedExtendedCard"]
	var skills []any
	for _, skill := range listOf(card["skills"]) {
		skills = append(skills, withRequirements(objectOf(skill)))
	}
	out := withRequirements(card)
	out["supportedInterfaces"], out["capabilities"], out["skills"] = interfaces, capabilities, skills
	return out
}

// withRequirements respells the security list of a 0.3 card or skill.
func withRequirements(holder object) object {
	var requirements []any
	for _, requirement := range listOf(holder["security"]) {
		schemes := object{}
		for name, scopes := range objectOf(requirement) {
			schemes[name] = object{"list": scopes}
		}
		requirements = append(requirements, object{"schemes": schemes})
	}
	out := object{}
	maps.Copy(out, holder)
	out["securityRequirements"] = requirements
	return out
}

// asLegacy gives a 1.0 card that lists 0.3 interfaces the fields that 0.3 clients
// look for. No SDK's signature covers those, so they are derived from what it does.
func asLegacy(card object) object {
	var interfaces []any
	for _, entry := range listOf(card["supportedInterfaces"]) {
		offered := objectOf(entry)
		if version, _ := offered["protocolVersion"].(string); strings.HasPrefix(version, "0.") {
			interfaces = append(interfaces, object{"url": offered["url"], "transport": offered["protocolBinding"]})
		}
	}
	if card["url"] != nil || len(interfaces) == 0 {
		return card
	}
	out, first := maps.Clone(card), objectOf(interfaces[0])
	out["protocolVersion"], out["url"], out["preferredTransport"], out["additionalInterfaces"] = "0.3", first["url"], first["transport"], interfaces
	if extended := objectOf(card["capabilities"])["extendedAgentCard"]; extended != nil {
		out["supportsAuthenticatedExtendedCard"] = extended
	}
	return out
}
