package cards

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"unicode"
	"unicode/utf16"
)

// The ways in which a signature covers a card.
const (
	// FormCompact is a card that is the payload of a compact JWS.
	FormCompact = "compact"
	// FormVerbatim is the card as it stands, without its signatures.
	FormVerbatim = "verbatim"
	// FormSpec leaves out the defaults that the A2A specification does.
	FormSpec = "spec"
	// FormSDK leaves out all that is empty or not in the 1.0 proto.
	FormSDK = "sdk"
)

// form is one reading of what an entry of signatures signs.
type form struct {
	name    string
	payload []byte
}

// signedForms are the readings that the gateway signs, from the one that covers most.
func signedForms(card object) []form {
	proto := cardSchema.withoutDefaults(card, false)
	// The JavaScript SDK loses the schemes of a card that it has parsed, before it signs or verifies.
	parsed := cardSchema.withoutDefaults(asCurrent(card), false)
	delete(parsed, "securitySchemes")
	return distinct([]form{
		{FormSpec, canonical(cardSchema.withoutDefaults(card, true))},
		{FormSpec, canonical(proto)},
		{FormSDK, canonical(pruneMembers(proto))},
		{FormSDK, canonical(pruneMembers(parsed))},
	})
}

// acceptedForms are the readings that are tried on an agent's card, from the one that covers most.
func acceptedForms(card object) []form {
	python := escapeNonASCII(canonical(pruneMembers(cardSchema.withoutDefaults(card, false))))
	return distinct(slices.Concat([]form{{FormVerbatim, canonical(card)}}, signedForms(card), []form{{FormSDK, python}}))
}

func distinct(forms []form) (kept []form) {
	for _, f := range forms {
		if !slices.ContainsFunc(kept, func(k form) bool { return bytes.Equal(k.payload, f.payload) }) {
			kept = append(kept, f)
		}
	}
	return kept
}

// covered is the card that a signature over the form vouches for.
func (f form) covered() (object, error) {
	card, err := decode(f.payload)
	if err == nil && f.name == FormSDK {
		card = cardSchema.withRequired(card)
	}
	return card, err
}

// prune removes what is empty, at any depth, and then what that has emptied.
func prune(value any) any {
	switch value := value.(type) {
	case object:
		return pruneMembers(value)
	case []any:
		out := make([]any, len(value))
		for i, item := range value {
			out[i] = prune(item)
		}
		return slices.DeleteFunc(out, isEmpty)
	default:
		return value
	}
}

func pruneMembers(in object) object {
	out := object{}
	for name, member := range in {
		out[name] = prune(member)
	}
	maps.DeleteFunc(out, func(_ string, member any) bool { return isEmpty(member) })
	return out
}

// escapeNonASCII writes text as Python's json module does, and so as the Python SDK signs it.
func escapeNonASCII(text []byte) (escaped []byte) {
	for _, r := range string(text) {
		if r < unicode.MaxASCII {
			escaped = append(escaped, string(r)...)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			escaped = fmt.Appendf(escaped, `\u%04x`, unit)
		}
	}
	return escaped
}
