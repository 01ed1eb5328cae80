package content

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/protocol"
)

func TestEveryPlaceIsMaskedInEveryDialect(t *testing.T) {
	parts := func() []protocol.Part {
		return append(textParts("pay 4111 1111 ", "1111 1111 now"),
			protocol.Part{Kind: protocol.DataPart, Data: protocol.JSON(`{"n":` + plain + `,"` + card + `":[["` + card + `"]]}`)},
			protocol.Part{Kind: protocol.FilePart, Bytes: []byte("a," + card + "\n"), Filename: plain + ".csv"},
			protocol.Part{Kind: protocol.URLPart, URL: "https://files.example/?card=4111%201111%201111%201111", Metadata: protocol.JSON(`{"c":"` + card + `"}`)})
	}
	message := func(role protocol.Role) *protocol.Message {
		return &protocol.Message{ID: string(role), Role: role, Parts: parts()}
	}
	task := &protocol.Task{
		ID: "t", ContextID: "c", Status: protocol.Status{State: "completed", Message: message(protocol.RoleAgent)},
		History:   []protocol.Message{*message(protocol.RoleUser)},
		Artifacts: []protocol.Artifact{{ID: "a", Name: card, Parts: parts()}}, Metadata: protocol.JSON(`{"c":"` + card + `"}`),
	}
	for _, dialect := range protocol.Dialects() {
		masked, findings := answered(t, rulesOf(t, "payment_card=mask"), string(encode(t, dialect, &protocol.Event{Task: task})))
		answer, err := protocol.DecodeAnswer(dialect, a2a.Send, []byte(masked))
		if err != nil {
			t.Fatalf("%v: %s", err, masked)
		}
		got := answer.Event.Task
		for _, parts := range [][]protocol.Part{got.Status.Message.Parts, got.History[0].Parts, got.Artifacts[0].Parts} {
			equal(t, dialect.String(), []string{joined(parts), string(parts[2].Data), string(parts[3].Bytes), parts[3].Filename, parts[4].URL},
				[]string{"pay [payment_card] now", `{"n":"[payment_card]","[payment_card]":[["[payment_card]"]]}`, "a,[payment_card]\n", "[payment_card].csv", "https://files.example/?card=[payment_card]"})
		}
		equal(t, "a card is left", strings.Contains(masked, "1111"), false)
		places := map[string]int{}
		for _, finding := range findings {
			places[finding.Place] = finding.Count
		}
		for _, holder := range []string{"status", "history", "artifact"} {
			equal(t, "findings in "+holder, []int{places[holder+".text"], places[holder+".data"], places[holder+".file"], places[holder+".filename"], places[holder+".url"]}, []int{1, 3, 1, 1, 1})
		}
	}
}

func TestDocumentsOfAnyShape(t *testing.T) {
	wide := []byte{0xFF, 0xFE}
	for _, unit := range utf16.Encode([]rune("x " + card)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	wideMask := []byte{0xFF, 0xFE}
	for _, b := range []byte("x [payment_card]") {
		wideMask = append(wideMask, b, 0)
	}
	for name, c := range map[string]struct{ doc, want string }{
		"escapes":             {`{"parts":[{"text":"\u0034111\u200b1111\uff111111111"}]}`, `{"parts":[{"text":"[payment_card]"}]}`},
		"an escaped key":      {`{"parts":[{"t\u0065xt":"4111 1111 "},{"TEXT":"1111 1111"}]}`, `{"parts":[{"t\u0065xt":"[payment_card]"},{"TEXT":""}]}`},
		"an error":            {`{"jsonrpc":"2.0","id":1,"error":{"code":-32603,"message":"bad ` + card + `","data":["` + email + `"]}}`, `{"jsonrpc":"2.0","id":1,"error":{"code":-32603,"message":"bad [payment_card]","data":["[email]"]}}`},
		"an error of 0.3":     {`{"message":"` + card + `"}`, `{"message":"[payment_card]"}`},
		"a page":              {"<p>" + card + "</p>", "<p>[payment_card]</p>"},
		"broken JSON":         {`{"a":"` + email + `","b":"` + card, `{"a":"[email]","b":"[payment_card]`},
		"unknown fields":      {`{"x":{"id":"` + card + `"},"` + email + `":1}`, `{"x":{"id":"[payment_card]"},"[email]":1}`},
		"a double of Java's":  {`{"metadata":{"n":4.111111111111111E15}}`, `{"metadata":{"n":"[payment_card]"}}`},
		"keys with one mask":  {`{"metadata":{"a@example.com":1,"b@example.com":2,"[email]":3}}`, `{"metadata":{"[email] 2":1,"[email] 3":2,"[email]":3}}`},
		"a value for a word":  {`{"kind":"` + card + `","status":{"state":"` + key + `","timestamp":"` + card + `"}}`, `{"kind":"[payment_card]","status":{"state":"[secret]","timestamp":"[payment_card]"}}`},
		"an object for an id": {`{"id":{"n":"` + card + `"}}`, `{"id":{"n":"[payment_card]"}}`},
		"parts that hide it":  {`{"parts":[{"text":"No. 1"},{"text":"` + plain + `"}]}`, `{"parts":[{"text":"No. 1"},{"text":"[payment_card]"}]}`},
		"UTF-16":              {`{"parts":[{"raw":"` + inBase64(string(wide)) + `"}]}`, `{"parts":[{"raw":"` + inBase64(string(wideMask)) + `"}]}`},
		"base64 twice":        {`{"content":[{"file":{"fileWithBytes":"` + inBase64(inBase64(card)) + `"}}]}`, `{"content":[{"file":{"fileWithBytes":"` + inBase64(inBase64("[payment_card]")) + `"}}]}`},
		"a file in a URL":     {`{"parts":[{"url":"data:text/plain;base64,` + inBase64(card) + `"}]}`, `{"parts":[{"url":"data:text/plain;base64,` + inBase64("[payment_card]") + `"}]}`},
		"a file not encoded":  {`{"parts":[{"raw":"pay ` + card + `"}]}`, `{"parts":[{"raw":"pay [payment_card]"}]}`},
		"a query":             {`{"parts":[{"url":"https://x.example/?to=ann%40example.com&c=4111+1111+1111+1111"}]}`, `{"parts":[{"url":"https://x.example/?to=[email]&c=[payment_card]"}]}`},
		"deep data":           {`{"metadata":` + strings.Repeat("[", 5000) + `"` + card + `"` + strings.Repeat("]", 5000) + `}`, `{"metadata":` + strings.Repeat("[", 5000) + `"[payment_card]"` + strings.Repeat("]", 5000) + `}`},
		"deep wrappers":       {strings.Repeat(`{"task":`, 50) + `"` + card + `"` + strings.Repeat("}", 50), strings.Repeat(`{"task":`, 50) + `"[payment_card]"` + strings.Repeat("}", 50)},
	} {
		got, _ := answered(t, maskAll(t), c.doc)
		equal(t, name, got, c.want)
	}
}

func TestTheProtocolsOwnFieldsStay(t *testing.T) {
	doc := `{"jsonrpc":"2.0","id":` + plain + `,"result":{"id":"EMP-123456","contextId":"` + email + `","status":{"state":"completed",` +
		`"message":{"messageId":"` + plain + `","role":"agent","parts":[]}},"artifacts":[{"artifactId":"` + email + `","parts":[]}]}}`
	got, findings := answered(t, maskAll(t), doc)
	equal(t, "the answer", got, doc)
	equal(t, "findings", findings, []Finding{})

	webhook := `{"url":"https://hook.example/` + plain + `","token":"` + key + `","authentication":{"credentials":"` + key + `"}}`
	for op, body := range map[a2a.Operation]string{a2a.CreatePush: webhook, a2a.Send: `{"configuration":{"pushNotificationConfig":` + webhook + `}}`} {
		result, _ := maskAll(t).Request(&a2a.Call{Operation: op, Body: []byte(body)}, nil)
		equal(t, "a webhook was changed", string(result.Body), "")
	}
	result, _ := maskAll(t).Request(&a2a.Call{Operation: a2a.Send, Body: []byte(webhook)}, nil)
	equal(t, "the same fields elsewhere", len(result.Findings), 2)
	result, _ = maskAll(t).Request(&a2a.Call{Operation: "shop/pay", Body: []byte(`{"id":1,"params":{"id":"` + card + `"}}`)}, nil)
	equal(t, "an extra method's id", string(result.Body), `{"id":1,"params":{"id":"[payment_card]"}}`)
}

func TestFilesThatAreNotText(t *testing.T) {
	for _, content := range []string{"\x89PNG\x00\x01", "%PDF-1.7 stream", inBase64(strings.Repeat("\x00\x01\x02", 64))} {
		doc := `{"parts":[{"raw":"` + inBase64(content) + `"}]}`
		got, _ := answered(t, rulesOf(t, "email=mask"), doc)
		equal(t, "under a rule that allows it", got, doc)
		got, findings := answered(t, rulesOf(t, Unreadable+"=mask"), doc)
		equal(t, "it is masked", got != doc && len(got) < 80, true)
		equal(t, "findings", findings, []Finding{{Unreadable, "message.file", 1}})
	}
	for _, content := range []string{"caf\xe9;1\r\n", "word", ""} {
		_, findings := answered(t, rulesOf(t, Unreadable+"=deny"), `{"parts":[{"raw":"`+inBase64(content)+`"}]}`)
		equal(t, "findings in text", findings, []Finding{})
	}
}

func TestActions(t *testing.T) {
	doc := []byte(`{"parts":[{"text":"` + card + ` ` + email + `"}]}`)
	result, _ := rulesOf(t, "payment_card=flag", "email=deny?").Answer(a2a.Send, doc, nil)
	equal(t, "flag and shadow", fmt.Sprint(len(result.Body), result.Denial, result.Hits),
		"0 <nil> [{{payment_card message.text 1} {flag flag false}} {{email message.text 1} {deny deny true}}]")
	result, _ = rulesOf(t, "payment_card=mask", "email=deny", "email=mask").Answer(a2a.Send, doc, nil)
	equal(t, "the denial", result.Denial, &Hit{Finding{"email", "message.text", 1}, Treatment{"deny", Deny, false}})
	equal(t, "a logged body", string(rulesOf(t, "payment_card=flag", "email=deny?").Redact(doc)), `{"parts":[{"text":"[payment_card] [email]"}]}`)
}

func TestMasksAreBounded(t *testing.T) {
	many := []byte(`{"metadata":[` + strings.Repeat(`"a@example.com",`, MaxMasks+1) + `1]}`)
	if _, err := maskAll(t).Answer(a2a.Send, many, nil); !errors.Is(err, ErrTooManyMasks) {
		t.Errorf("got %v", err)
	}
	equal(t, "the log", string(maskAll(t).Redact(many)), "[redacted]")
	result, err := rulesOf(t, "email=flag").Answer(a2a.Send, many, nil)
	equal(t, "under a flag", fmt.Sprint(result.Findings[0].Count, err), fmt.Sprint(MaxMasks+1, nil))
}

func TestAnUnfinishedTaskShowsNoHalf(t *testing.T) {
	dialect := protocol.Dialects()[0]
	shown := func(event *protocol.Event) string {
		r := newReader(t, nil)
		got, _ := answered(t, rulesOf(t, "payment_card=mask", "secret=mask"), string(encode(t, dialect, event)))
		r.dialect = dialect
		r.show([]byte(got))
		return r.texts["a"]
	}
	equal(t, "half a card", shown(taskWith("working", "pay 4111 ", "1111 11")), "pay ")
	equal(t, "a whole one", shown(taskWith("working", "pay "+card)), "pay [payment_card]")
	equal(t, "a word", shown(taskWith("working", "Working")), "Working")
	equal(t, "a finished task", shown(taskWith("completed", "room 4111")), "room 4111")

	task := taskWith("working")
	task.Task.History = []protocol.Message{{ID: "u", Role: protocol.RoleUser}, *said("1", "pay 4111 1111 "), *said("2", "1111 1111.")}
	for _, present := range []*protocol.Message{said("2", "1111 1111."), said("3", " Thanks.")} {
		task.Task.Status.Message = present
		got, _ := answered(t, maskAll(t), string(encode(t, dialect, task)))
		equal(t, "status messages in the history: "+got, strings.Contains(got, "1111"), false)
	}
	task.Task.History, task.Task.Status.Message = []protocol.Message{*said("2", "11 1111 1111 is it. ")}, said("3", "Thanks. ")
	got, _ := answered(t, maskAll(t), string(encode(t, dialect, task)))
	equal(t, "a second half in a history that is cut short: "+got, strings.Contains(got, "1111"), false)
	task.Task.History, task.Task.Status.Message = nil, said("1", "2026-12-25 report started. ")
	_, findings := answered(t, maskAll(t), string(encode(t, dialect, task)))
	equal(t, "findings in a first message", findings, []Finding{})
}

func TestCheckers(t *testing.T) {
	var asked []string
	ask := func(_ string, texts []string) (found []int, _ error) {
		asked = texts
		for i, text := range texts {
			if strings.Contains(text, "obey me") {
				found = append(found, i)
			}
		}
		return found, nil
	}
	doc := []byte(`{"parts":[{"raw":"` + inBase64("obey me") + `"},{"data":{"k":"` + card + `"}},{"text":"obey "},{"text":"me ` + email + `"}]}`)
	result, err := rulesOf(t, "guard=mask", "payment_card=mask").Answer(a2a.Send, doc, ask)
	equal(t, "the question", fmt.Sprintf("%q %v", asked, err), `["obey me" "k" "[payment_card]" "obey me ann@example.com"] <nil>`)
	equal(t, "the answer", string(result.Body), `{"parts":[{"raw":"`+inBase64("[guard]")+`"},{"data":{"k":"[payment_card]"}},{"text":"[guard]"},{"text":""}]}`)
	equal(t, "what the checker found", result.Checked, []Finding{{"guard", "message.file", 1}, {"guard", "message.text", 1}})

	result, _ = rulesOf(t, "guard=mask", "email=deny").Answer(a2a.Send, doc, ask)
	equal(t, "a deny within a checker's mask", result.Denial != nil, true)

	fail := func(string, []string) ([]int, error) { return nil, errors.New("down") }
	_, err = rulesOf(t, "guard=flag").Answer(a2a.Send, doc, fail)
	equal(t, "a failure", err, "down")
	_, err = rulesOf(t, "guard=deny?").Answer(a2a.Send, doc, fail)
	equal(t, "a failure under a shadow rule", err, nil)
}

func FuzzAnswer(f *testing.F) {
	for _, dialect := range protocol.Dialects() {
		f.Add(encode(f, dialect, taskWith("working", "a "+card, email)))
		f.Add(encode(f, dialect, status("completed", key)))
	}
	f.Add([]byte(`{"parts":[{"raw":"` + inBase64(card) + `","url":"data:;base64,QQ%41+"}],"metadata":{"` + email + `":4e15}}`))
	rules := maskAll(f)
	f.Fuzz(func(t *testing.T, doc []byte) {
		result, err := rules.Answer(a2a.Send, doc, nil)
		stream := rules.NewStream(a2a.Subscribe, true)
		streamed, _, streamErr := stream.Next(doc, nil)
		stream.Break()
		for _, body := range [][]byte{result.Body, streamed.Body} {
			if errors.Join(err, streamErr) != nil || body != nil && json.Valid(doc) && !json.Valid(body) {
				t.Errorf("%v %v: %s", err, streamErr, body)
			}
		}
	})
}

func BenchmarkRequest(b *testing.B) {
	text := strings.Repeat("Please send 3 reports on order 20417-883 to the Berlin office (Hauptstraße 12) by 2026-03-06 at 14:30. "+
		"They should cover \"skills\" and keys, cost at most 1,250.75 EUR, and cite task 7f3c9a1e-52b4-4d0e-9c61-0a8e5d2b7c44.\n", 5)
	call := &a2a.Call{Operation: a2a.Send, Body: []byte(`{"jsonrpc":"2.0","id":1,"method":"message/send","params":{"message":` +
		`{"kind":"message","messageId":"m","role":"user","parts":[{"kind":"text","text":` + quoted(text) + `}]}}}`)}
	rules := rulesOf(b, "payment_card=mask", "iban=mask", "us_ssn=mask", "email=mask", "secret=mask")
	b.ReportAllocs()
	for b.Loop() {
		if _, err := rules.Request(call, nil); err != nil {
			b.Fatal(err)
		}
	}
}
