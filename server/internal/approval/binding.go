package approval

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/jsontree"
	"github.com/sentinel/sentinel/server/policy"
)

// maskedDigestBytes is how much of the unmasked call's digest counts. A whole digest would let a reader of the database
// find a masked card number by trying them all. A collision gains nothing, since the agent gets the masked call.
const maskedDigestBytes = 2

// Call is one that policy would allow, but for its gates.
type Call struct {
	Caller *auth.Caller
	// Key tells callers apart, anonymous ones too. Account is whose bounds the call counts against.
	Key, Account string
	// OnBehalfOf names the people for whom the caller acts, and Via the agents through which the call came.
	OnBehalfOf, Via []string

	Agent *config.Agent
	// Sent is the call as the agent will get it. Unmasked is the call as it came, if content rules have changed it.
	Sent, Unmasked *a2a.Call
	// Extensions are those of A2A that the call's headers activate.
	Extensions []string
	// APIKeys are the agent's own, which approvers must not see.
	APIKeys []a2a.APIKey

	Gates []policy.Gate
}

// binding is the same for two calls only if an approval of one is an approval of the other.
func (c *Call) binding() (string, error) {
	hash := sha256.New()
	_, _ = fmt.Fprintf(hash, "%q %q %q %q %q %q ", c.Caller.Owner, c.Key, c.OnBehalfOf, c.Via, c.Agent.ID(), c.Extensions)
	if c.Agent.Registered != nil { // its owner can move it, and is not the operator
		_, _ = fmt.Fprintf(hash, "%q ", c.Agent.URL)
	}
	sent, err := digestCall(c.Sent)
	if hash.Write(sent); err == nil && c.Unmasked != nil {
		var unmasked []byte
		unmasked, err = digestCall(c.Unmasked)
		hash.Write(unmasked[:maskedDigestBytes])
	}
	return hex.EncodeToString(hash.Sum(nil)), err
}

// digestCall covers all that a call says, but for its JSON-RPC id and its messageId.
func digestCall(call *a2a.Call) ([]byte, error) {
	var mentions []string // headers can name a session too
	for _, mention := range call.Mentions() {
		mentions = append(mentions, mention.ID)
	}
	slices.Sort(mentions)
	hash := sha256.New()
	_, _ = fmt.Fprintf(hash, "%q %q %q %q %q %q %q %q %q %q ", call.Version, call.Binding, call.Operation,
		call.Tenant, call.TaskID, call.ContextID, mentions, call.HTTPMethod, call.Path, call.Query.Encode())
	if len(call.Body) == 0 {
		return hash.Sum(nil), nil
	}
	body, err := digestValue(jsontext.NewDecoder(bytes.NewBuffer(call.Body), jsontext.AllowDuplicateNames(true)), unboundIn(call))
	hash.Write(body[:])
	return hash.Sum(nil), err
}

// unbound is a tree of folded names. Its nil entries are the members that a digest leaves out.
type unbound map[string]unbound

func unboundIn(call *a2a.Call) unbound {
	params := unbound{}
	if call.Operation.SendsMessage() {
		params["message"] = unbound{"messageid": nil}
		params["request"] = params["message"]
	}
	if call.Binding == a2a.JSONRPC {
		return unbound{"id": nil, "params": params}
	}
	return params
}

type digest = [sha256.Size]byte

// digestValue reads the next value, in linear time. White space and escapes do not count. A number counts as it is written.
func digestValue(from *jsontext.Decoder, skip unbound) (digest, error) {
	token, err := from.ReadToken()
	if err != nil {
		return digest{}, err
	}
	kind := token.Kind()
	switch kind {
	case '{':
		return digestMembers(from, skip)
	case '[':
		return digestElements(from)
	default:
		return sha256.Sum256(append([]byte{byte(kind)}, token.String()...)), nil
	}
}

func digestElements(from *jsontext.Decoder) (digest, error) {
	hash := sha256.New()
	hash.Write([]byte{'['})
	for from.PeekKind() != ']' {
		element, err := digestValue(from, nil)
		if err != nil {
			return digest{}, err
		}
		hash.Write(element[:])
	}
	_, err := from.ReadToken()
	return digest(hash.Sum(nil)), err
}

// digestMembers ignores the order of keys, but for those that some agents take for one key: there the last one wins.
func digestMembers(from *jsontext.Decoder, skip unbound) (digest, error) {
	type member struct {
		folded string
		sum    digest
	}
	var members []member
	for from.PeekKind() != '}' {
		token, err := from.ReadToken()
		if err != nil {
			return digest{}, err
		}
		name := token.String()
		folded := jsontree.Fold(name)
		below, listed := skip[folded]
		value, err := digestValue(from, below)
		if err != nil {
			return digest{}, err
		}
		if !listed || below != nil {
			members = append(members, member{folded, sha256.Sum256(append(value[:], name...))})
		}
	}
	slices.SortStableFunc(members, func(a, b member) int { return strings.Compare(a.folded, b.folded) })
	hash := sha256.New()
	hash.Write([]byte{'{'})
	for i := range members {
		hash.Write(members[i].sum[:])
	}
	_, err := from.ReadToken()
	return digest(hash.Sum(nil)), err
}
