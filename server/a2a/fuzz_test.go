package a2a

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/sentinel/sentinel/server/internal/jsontree"
	"github.com/sentinel/sentinel/server/refusal"
	h "github.com/sentinel/sentinel/test/harness"
)

// judged is all that the stages read of a call.
func judged(c *Call) string {
	var push PushConfig
	if c.Push != nil {
		push = *c.Push
	}
	return fmt.Sprintf("%q", []any{
		c.Binding, c.Version, c.Operation, c.Tenant, c.TaskID, c.ContextID, c.MessageID, c.ReferenceTaskIDs, c.Text, c.PushID,
		push.ID, push.URL, push.Token, push.Authorization, c.Path, c.Query.Encode(),
	})
}

// FuzzCall: a request is refused with a reason, or what is forwarded reads as what was judged, here and in the Go SDK.
func FuzzCall(f *testing.F) {
	for _, call := range h.CallsInEveryDialect() {
		f.Add(call.Method, call.URI, call.Header.Get(VersionHeader), call.Body)
	}
	for _, call := range h.MutatedCalls(1, 300) {
		f.Add(call.Method, call.URI, call.Header.Get(VersionHeader), call.Body)
	}
	f.Fuzz(func(t *testing.T, method, uri, version, body string) {
		header := http.Header{"Content-Type": {"application/json"}}
		header.Set(VersionHeader, version)
		path, query, _ := strings.Cut(uri, "?")
		call, err := Parse(Request{Method: method, Path: path, Query: query, Header: header, Body: []byte(body)})
		if err != nil {
			if _, ok := errors.AsType[*refusal.Error](err); !ok || call.ID != nil && !json.Valid(call.ID) {
				t.Fatalf("%v cannot be sent as a refusal to the id %q", err, call.ID)
			}
			return
		}
		if call.Binding == AgentCard {
			return
		}
		header.Set(VersionHeader, string(call.Version))
		forward := func(c *Call) string {
			again, err := Parse(Request{Method: c.HTTPMethod, Path: c.Path, Query: c.Query.Encode(), Header: header, Body: c.Body})
			h.Must(t, err)
			if c.Binding == JSONRPC {
				checkGoSDK(t, again)
			}
			again.Query = c.Query // the version in it is the header's
			return judged(again)
		}
		if call.Query.Has(VersionHeader) {
			call.Query.Set(VersionHeader, string(call.Version))
		}
		h.Equal(t, "the forwarded call", forward(call), judged(call))
		if params := call.RedactedParams(); params != nil && !json.Valid(params) {
			t.Errorf("the redacted params are not JSON: %s", params)
		}
		if call.Push != nil && call.Push.URL != "" {
			relayed := call.WithPushURL("https://relay.invalid/")
			call.Push.URL = "https://relay.invalid/"
			h.Equal(t, "the relayed call", forward(relayed), judged(call))
		}
	})
}

func readEvents(source io.Reader) (events []Event, err error) {
	for reader := NewEventReader(source); ; {
		event, err := reader.Next()
		if err != nil {
			return events, err
		}
		events = append(events, event)
	}
}

// payloadsIn reads whole events as the HTML standard tells a client to.
func payloadsIn(stream string) (payloads []string) {
	var data []string
	lines := regexp.MustCompile("\r\n|\r|\n").Split(strings.TrimPrefix(stream, "\uFEFF"), -1)
	for _, line := range lines[:len(lines)-1] {
		if name, value, _ := strings.Cut(line, ":"); name == "data" {
			data = append(data, strings.TrimPrefix(value, " "))
		} else if line == "" && data != nil {
			payloads, data = append(payloads, strings.Join(data, "\n")), nil
		}
	}
	return payloads
}

// FuzzEvents: however a stream is cut, a client finds in what is passed on the very payloads that the gateway read.
func FuzzEvents(f *testing.F) {
	f.Add("\uFEFF: hi\r\n\r\nid: 1\rdata: {\ndata:}\n\ndata: [1]")
	f.Add("event: error\ndata\n\n\n\ndata: {\"cut")
	f.Add(`data: {"result":{"statusUpdate":{"taskId":"t","contextId":"c","metadata":{"cost":2}}}}` + "\n\n")
	f.Add("\n\uFEFFdata: 1\n\n")
	f.Add("\uFEFF\uFEFFdata: 1\n\n")
	f.Fuzz(func(t *testing.T, stream string) {
		events, end := readEvents(strings.NewReader(stream))
		trickled, trickledEnd := readEvents(iotest.OneByteReader(strings.NewReader(stream)))
		h.Equal(t, "byte by byte", []any{trickled, trickledEnd}, []any{events, end})
		var passed bytes.Buffer
		var read []string
		for _, event := range events {
			passed.Write(event.Raw)
			if event.Data != nil {
				read = append(read, string(event.Data))
			}
			subject, err := (&Call{Binding: JSONRPC}).SubjectOf(event.Data)
			if err == nil && (!json.Valid(event.Data) || len(subject.TaskID) > jsontree.MaxIDLength || subject.HasCost && !(subject.Cost >= 0)) {
				t.Errorf("%q gave %+v", event.Data, subject)
			}
		}
		h.Equal(t, "what the client reads", payloadsIn(passed.String()), read)
	})
}

// FuzzCard: a card that is served names the gateway in every interface, under any spelling, and keeps no signature.
func FuzzCard(f *testing.F) {
	f.Add(h.DefaultCard)
	f.Add(`{"supportedInterfaces":[{"url":"/rpc","protocolBinding":"JSONRPC","tenant":"a"},{"url":"h:1","protocol_binding":"GRPC"}],"Signatures":[{}]}`)
	f.Add(`{"URL":"http://agent.invalid","additional_interfaces":[{"Url":"/r","transport":"http+json"}],"skills":[{"security":[{"k":[]}]},null]}`)
	f.Add(`{"supportedInterfaces":[null]}`)
	f.Fuzz(func(t *testing.T, text string) {
		card, err := ParseCard([]byte(text))
		if err != nil {
			return
		}
		const gateway = "https://gateway.invalid/agents/a"
		served := card.Behind(CardRewrite{URL: gateway, Security: &Security{Bearer: true}})
		again, err := ParseCard(served)
		h.Must(t, err)
		type place struct{ URL string }
		var client struct {
			place
			Signatures                                any
			SupportedInterfaces, AdditionalInterfaces []place
		}
		h.Must(t, json.Unmarshal(served, &client))
		h.Equal(t, "signatures", client.Signatures, nil)
		places := append(client.SupportedInterfaces, client.AdditionalInterfaces...) //nolint:gocritic // neither is used again
		for _, found := range again.Interfaces() {
			places = append(places, place{found.URL.String()})
		}
		if client.URL != "" {
			places = append(places, client.place)
		}
		for _, found := range places {
			h.Equal(t, "an interface", strings.TrimSuffix(found.URL, "/"), gateway)
		}
	})
}
