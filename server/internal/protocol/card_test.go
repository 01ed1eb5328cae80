package protocol

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/a2a"
	h "github.com/sentinel/sentinel/test/harness"
)

const (
	oldCard = `{"name":"a","url":"http://a/","preferredTransport":"HTTP+JSON","supportsAuthenticatedExtendedCard":true,"skills":[{"id":"s","security":[{"o":["x"]}]}],"security":[{"key":[]}],
		"securitySchemes":{"key":{"type":"apiKey","in":"header","name":"K"},"o":{"type":"oauth2","flows":{"implicit":{},"password":{}}}}}`
	newCard = `{"name":"a","skills":[{"id":"s"}],"securityRequirements":[{"schemes":{"key":{}}}],
		"securitySchemes":{"key":{"apiKeySecurityScheme":{"location":"header","name":"K"}}},"supportedInterfaces":[
		{"url":"a:50051","protocolBinding":"GRPC","protocolVersion":"1.0","tenant":"acme"},{"url":"http://a/","protocolBinding":"HTTP+JSON","protocolVersion":"1.0","tenant":"acme"}]}`
)

func offered(t *testing.T, card, stated string, offer Offer, shape CardShape) h.JSON {
	parsed, err := a2a.ParseCard([]byte(card))
	h.Must(t, err)
	offer.Own, offer.Restated, offer.URL, offer.Name = InterfacesOf(stated, parsed), stated != "", "http://g/agents/a", "a"
	served, err := offer.Card(parsed.Behind(a2a.CardRewrite{URL: offer.URL}), shape)
	h.Must(t, err)
	return h.ParseJSON(string(served))
}

func TestACardListsTheAgentsOwnDialectsFirst(t *testing.T) {
	for _, c := range []struct {
		card, stated string
		offer        Offer
		want         string
	}{
		{oldCard, "", Offer{}, ""},
		{oldCard, "", Offer{GRPCAddress: "g:80"}, ""},
		{oldCard, "1.0", Offer{GRPCAddress: "g:80"}, "1.0 HTTP+JSON, 1.0 GRPC a"},
		{oldCard, "1.0-json-rpc", Offer{}, "1.0 JSONRPC"},
		{oldCard, "", Offer{Translate: true}, "0.3 HTTP+JSON, 1.0 JSONRPC, 1.0 HTTP+JSON, 0.3 JSONRPC"},
		{newCard, "", Offer{}, "1.0 HTTP+JSON acme"},
		{newCard, "", Offer{GRPCAddress: "g:80"}, "1.0 HTTP+JSON acme, 1.0 GRPC a/acme"},
		{newCard, "", Offer{Translate: true, GRPCAddress: "g:80"}, "1.0 GRPC a/acme, 1.0 HTTP+JSON acme, 1.0 JSONRPC acme, 0.3 JSONRPC, 0.3 HTTP+JSON"},
	} {
		card := offered(t, c.card, c.stated, c.offer, V1Card)
		entries, _ := card.Get("supportedInterfaces").([]any)
		var got []string
		for i := range entries {
			field := func(name string) string { return card.Text("supportedInterfaces", i, name) }
			got = append(got, strings.TrimSpace(fmt.Sprint(field("protocolVersion"), " ", field("protocolBinding"), " ", field("tenant"))))
		}
		h.Equal(t, fmt.Sprint(c.stated, c.offer), strings.Join(got, ", "), c.want)
	}
}

func TestACardIsWrittenInItsReadersShape(t *testing.T) {
	const wrapped = `"apiKeySecurityScheme":{"location":"header","name":"K"}`
	for _, own := range []string{oldCard, newCard} {
		dual, current := offered(t, own, "", Offer{Translate: true}, DualCard), offered(t, own, "", Offer{Translate: true}, V1Card)
		h.Equal(t, "the dual scheme", h.ToJSON(dual.Get("securitySchemes", "key")), `{`+wrapped+`,"in":"header","name":"K","type":"apiKey"}`)
		h.Equal(t, "the 0.3 requirement", h.ToJSON(dual.Get("security")), `[{"key":[]}]`)
		h.Contains(t, dual.Text("url"), "http://g/agents/a")
		h.Equal(t, "the 1.0 scheme", h.ToJSON(current.Get("securitySchemes", "key")), `{`+wrapped+`}`)
		h.Equal(t, "the 1.0 requirement", h.ToJSON(current.Get("securityRequirements")), `[{"schemes":{"key":{"list":[]}}}]`)
		h.Lacks(t, h.ToJSON(current.Value), "preferredTransport", `"security"`)
	}
	card := offered(t, oldCard, "", Offer{Translate: true}, V1Card)
	h.Equal(t, "the extended card", card.Get("capabilities", "extendedAgentCard"), any(true))
	h.Equal(t, "its requirement", h.ToJSON(card.Get("skills", 0, "securityRequirements", 1)), `{"schemes":{"o_password":{"list":["x"]}}}`)
	h.Equal(t, "the second flow", h.ToJSON(card.Get("securitySchemes", "o_password")), `{"oauth2SecurityScheme":{"flows":{"password":{}}}}`)
}

func TestTheBestInterfaceIsChosen(t *testing.T) {
	grpc := Dialect{a2a.V1, GRPC}
	own := []Interface{{Dialect: oldREST}, {Dialect: newREST, Tenant: "x"}, {Dialect: newREST, Tenant: "y"}, {Dialect: grpc, Tenant: "x"}}
	for _, c := range []struct {
		caller Dialect
		tenant string
		want   int
	}{{oldRPC, "", 0}, {newRPC, "y", 2}, {newRPC, "", 1}, {grpc, "x", 3}, {grpc, "y", 2}} {
		chosen, _ := Choose(own, c.caller, c.tenant, true)
		h.Equal(t, c.caller.String()+c.tenant, chosen, own[c.want])
	}
	_, found := Choose(own, newRPC, "", false)
	h.Equal(t, "without translate", found, false)
}
