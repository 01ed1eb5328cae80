package content

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/protocol"
)

func randomText(random *rand.Rand) []rune {
	pieces := []string{
		card, plain, "4111-1111-1111-1111", "４１１１\u200b１１１１１１１１１１１１", email, key, "DE89 3704 0044 0532 0130 00", "536-90-4399", "EMP-123456", "Blue Heron",
		"ghp_" + strings.Repeat("aB3", 12), "flights", "4111 1111", "41111111111111112222", "0.4111111111111111", "ann@", "AKIA", "EMP-12", "blue", "hello", "7", "é", " ", " ", ", ", ".\n",
	}
	var text strings.Builder
	for range 2 + random.IntN(4) {
		text.WriteString(pieces[random.IntN(len(pieces))] + []string{"", " ", " "}[random.IntN(3)])
	}
	return []rune(text.String())
}

func TestPropertyAMaskIsTheSameHoweverAStreamIsCut(t *testing.T) {
	rules, random, changed := maskAll(t), rand.New(rand.NewPCG(1, 2)), 0
	for round := range 60 {
		text := randomText(random)
		whole := string(masked([]byte(string(text)), rules.enforced.Find([]byte(string(text)), nil)))
		if whole != string(text) {
			changed++
		}
		cuttings := [][]int{nil}
		for at := range len(text) + 1 {
			cuttings[0] = append(cuttings[0], at)
			cuttings = append(cuttings, []int{at}, []int{at, at + random.IntN(len(text)-at+1)})
		}
		for _, cuts := range cuttings {
			r := newReader(t, rules.NewStream(a2a.Stream, false))
			r.dialect = protocol.Dialects()[round%len(protocol.Dialects())]
			from := 0
			for i, to := range slices.Concat(cuts, []int{len(text)}) {
				piece := string(text[from:to])
				if from = to; i == 0 && round%3 == 0 { // as for one who subscribes again
					r.read(taskWith("working", piece), status("working", piece))
					continue
				}
				message := status("working", piece)
				message.StatusUpdate.Status.Message.ID = fmt.Sprint(i * (round % 5))
				r.read(chunk("a", i > 0, piece), message)
				if round%4 == 0 { // as notifications do
					r.stream, _ = rules.Notifications(r.stream.State())
				}
			}
			if round%2 == 0 {
				r.read(lastChunk("a"))
			}
			if r.read(status("completed")); r.texts["a"] != whole || r.texts["status"] != whole {
				t.Fatalf("%q cut at %v:\n got %q\nwant %q", string(text), cuts, r.texts, whole)
			}
		}
	}
	equal(t, "most texts have a mask", changed > 30, true)
}

func TestOnlyATailIsHeldBack(t *testing.T) {
	r := newReader(t, rulesOf(t, "payment_card=mask").NewStream(a2a.Stream, false))
	equal(t, "words", r.read(chunk("a", false, "hello there")).texts["a"], "hello there")
	equal(t, "digits", r.read(chunk("a", true, " room 4111")).texts["a"], "hello there room ")
	equal(t, "another artifact", r.read(chunk("b", false, " 1111 1111 1111 ok")).texts["b"], " 1111 1111 1111 ok")
	equal(t, "the last chunk", r.read(lastChunk("a", "!")).texts["a"], "hello there room 4111!")

	r = newReader(t, rulesOf(t, "payment_card=flag", "email=deny?").NewStream(a2a.Stream, false))
	equal(t, "under rules that hide nothing", r.read(chunk("a", false, "pay 4111 1111 ")).texts["a"], "pay 4111 1111 ")
	result, _, _ := r.stream.Next(encode(t, r.dialect, lastChunk("a", "1111 1111")), nil)
	equal(t, "their findings", result.Findings, []Finding{{"payment_card", "artifact.text", 1}})
}

func TestTheLastStatusMessageStandsAlone(t *testing.T) {
	r := newReader(t, maskAll(t).NewStream(a2a.Stream, false)).read(status("working", "Looking up rates"))
	result, releases, _ := r.stream.Next(encode(t, r.dialect, status("completed", "Done")), nil)
	equal(t, "the releases", releases, []Release{{"t", "c", true, "", "rates"}})
	equal(t, "the last message was changed", string(result.Body), "")
}

func TestOrdinaryStatusMessagesStayReadable(t *testing.T) {
	r := newReader(t, rulesOf(t, "payment_card=mask", "secret=mask").NewStream(a2a.Stream, false))
	for i, c := range []struct{ text, released, shown string }{
		{"Searching flights", "", ""}, {"Looking up order 4521", "", "Looking up order "}, {"Checking", "4521", ""},
	} {
		event := status("working", c.text)
		event.StatusUpdate.Status.Message.ID = fmt.Sprint(i)
		result, releases, _ := r.stream.Next(encode(t, r.dialect, event), nil)
		r.texts["status"] = ""
		r.take(result, releases)
		equal(t, "what comes before "+c.text, r.texts["status"], c.released)
		equal(t, c.text+" is changed", result.Body != nil, c.shown != "")
	}
}

func TestAValueThatTouchesTheNextStatusMessage(t *testing.T) {
	for want, texts := range map[string][]string{
		"Charged [payment_card]2 items ship": {"Charged " + card, "2 items ship"},
		"Step 1[payment_card] was charged":   {"Step 1", card + " was charged"},
		"Your key isghp[secret] now":         {"Your key is", "ghp_" + strings.Repeat("aB3", 12) + " now"},
	} {
		r := newReader(t, rulesOf(t, "payment_card=mask", "secret=mask").NewStream(a2a.Stream, false))
		equal(t, "the messages", r.read(status("working", texts[0]), status("completed", texts[1])).texts["status"], want)
	}
}

func TestATailCountsAsFoundWhenAStreamBreaks(t *testing.T) {
	start := func(action string) *reader {
		return newReader(t, rulesOf(t, "payment_card="+action).NewStream(a2a.Stream, false)).read(chunk("a", false, "pay 4111 11"))
	}
	equal(t, "a cut", start("mask").cut().texts["a"], "pay [payment_card]")
	equal(t, "denials", start("deny").cut().denials, 1)
	unfinished := status("working")
	unfinished.StatusUpdate.Final = true
	equal(t, "a last event of a task that goes on", start("mask").read(unfinished).texts["a"], "pay [payment_card]")
	r := start("mask")
	_, releases, _ := r.stream.Next([]byte(`{"jsonrpc":"2.0","id":1,"error":{"code":-32603,"message":"boom"}}`), nil)
	equal(t, "an error", releases, []Release{{"t", "c", false, "a", "[payment_card]"}})
	equal(t, "a finished task", start("mask").read(taskWith("completed", "pay "+card)).texts["a"], "pay [payment_card]")
}

func TestAStreamHoldsABoundedAmount(t *testing.T) {
	r := newReader(t, rulesOf(t, "payment_card=mask").NewStream(a2a.Stream, false))
	for i := range maxTails + 1 {
		r.read(chunk(fmt.Sprint(i), false, "4111 11"))
	}
	equal(t, "the oldest and the next", []string{r.texts["0"], r.texts["1"]}, []string{"[payment_card]", ""})
	equal(t, "the rest of the oldest", strings.Contains(r.read(chunk("0", true, "11 1111 1111 ok")).texts["0"], "1111"), false)
	r.read(chunk(strings.Repeat("x", maxHeldBytes), false, "4111"))
	equal(t, "within its bytes", r.stream.Size() <= maxHeldBytes, true)
}

func TestSubscribingAgainShowsNoSecondHalf(t *testing.T) {
	for _, event := range []*protocol.Event{chunk("a", true, "11 1111 1111 thanks. "), status("working", "11 1111 1111 thanks. ")} {
		r := newReader(t, maskAll(t).NewStream(a2a.Subscribe, true)).read(event)
		text := r.texts["a"] + r.texts["status"]
		equal(t, text, !strings.Contains(text, "1111") && strings.HasSuffix(text, " thanks. "), true)
	}
	r := newReader(t, maskAll(t).NewStream(a2a.Subscribe, true)).read(chunk("a", true, "hello there. "))
	equal(t, "plain words", r.texts["a"], "hello there. ")
	r = newReader(t, maskAll(t).NewStream(a2a.Subscribe, true)).read(taskWith("working"), status("working", "2041788 rows. "))
	equal(t, "after a task, which shows that nothing came before", r.texts["status"], "2041788 rows. ")
}

func TestAnArtifactThatIsReplaced(t *testing.T) {
	var seen string
	read := func(texts ...string) string {
		r := newReader(t, maskAll(t).NewStream(a2a.Stream, false))
		for _, text := range texts {
			result, releases, _ := r.stream.Next(encode(t, r.dialect, chunk("a", false, text)), nil)
			seen += fmt.Sprint(releases, string(result.Body))
			r.take(result, releases)
			r.show(or(result.Body, encode(t, r.dialect, chunk("a", false, text))))
		}
		return r.read(status("completed")).texts["a"]
	}
	equal(t, "all so far each time", read("pay 4111 11", "pay 4111 1111 1111 11", "pay "+card), "pay [payment_card]")
	equal(t, "without append", strings.Contains(read("pay 4111 11", "11 1111 1111 now"), "1111"), false)
	equal(t, "something of the card was shown: "+seen, strings.Contains(seen, "4111"), false)
	equal(t, "another text", read("a draft", "the end"), "the end")
}

func TestNotificationsThatAreWholeTasks(t *testing.T) {
	stream, _ := rulesOf(t, "payment_card=mask", "secret=mask").Notifications(nil)
	r := newReader(t, stream)
	equal(t, "the first", r.read(taskWith("working", "pay 4111 11")).texts["a"], "pay ")
	equal(t, "the second", r.read(taskWith("working", "pay "+card)).texts["a"], "pay [payment_card]")
	equal(t, "a chunk after it", r.read(chunk("a", true, " now. ")).texts["a"], "pay [payment_card] now. ")
	r.read(taskWith("working", "room 41"))
	_, releases, _ := stream.Next(encode(t, r.dialect, taskWith("completed", "room 41")), nil)
	equal(t, "releases at the end", releases, []Release{})
}

func TestHeldTextOutlivesItsRule(t *testing.T) {
	r := newReader(t, maskAll(t).NewStream(a2a.Stream, false)).read(chunk("a", false, "room 41"))
	r.stream, _ = (*Rules)(nil).Notifications(r.stream.State())
	equal(t, "the text", r.read(chunk("a", true, "1")).texts["a"], "room 411")
}

func TestAnEventsOtherLinesAreScreened(t *testing.T) {
	for block, want := range map[string]string{
		": " + card + "\n\n": ": [payment_card]\n\n",
		"id: 7\nevent: note\ndata: {\"x\":\ndata: \"" + card + "\"}\n\n": "id: 7\nevent: note\ndata: {\"x\":\ndata: \"[payment_card]\"}\n\n",
		"data: " + card + "\n\n":            "data: [payment_card]\n\n",
		"id: 1\ndata: {\"x\":\"fine\"}\n\n": "",
	} {
		event, _ := a2a.NewEventReader(strings.NewReader(block)).Next()
		result, _, _ := maskAll(t).NewStream(a2a.Stream, false).NextEvent(event, nil)
		equal(t, block, string(result.Body), want)
	}
}
