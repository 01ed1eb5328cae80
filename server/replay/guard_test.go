package replay

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/config"
)

const lifetime = 5*time.Minute + 5*time.Second

func noon() time.Time { return time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC) }

func newGuard(policy, source string) *Guard {
	return New(config.Replay{
		Enabled: true, Window: 5 * time.Minute, ClockSkew: 5 * time.Second, CleanupInterval: time.Minute,
		NoncePolicy: policy, NonceSource: source,
	}, NewStore(nil))
}

func strictGuard() *Guard { return newGuard(config.NonceRequire, config.NonceAuto) }

func withNonce(values ...string) Request { return Request{Header: http.Header{NonceHeader: values}} }

func message(caller string, id int) Request {
	return Request{Caller: caller, MessageID: strconv.Itoa(id)}
}

// expect checks req at some time after noon.
func expect(t *testing.T, g *Guard, req Request, after time.Duration, want error) Ticket {
	t.Helper()
	ticket, err := g.Check(context.Background(), req, noon().Add(after))
	if !errors.Is(err, want) {
		t.Fatalf("%+v after %s: got %v, want %v", req, after, err, want)
	}
	return ticket
}

func TestWhatCountsAsTheSameNonce(t *testing.T) {
	call := func(header, id, messageID string) Request {
		req := withNonce(header)
		req.RPCID, req.RPCIDIsString, req.MessageID = strings.Trim(id, `"`), strings.HasPrefix(id, `"`), messageID
		return req
	}
	for name, tc := range map[string]struct {
		source        string
		first, second Request
		want          error
	}{
		"auto: the same header":           {config.NonceAuto, call("n", `"a"`, "m1"), call("n", `"b"`, "m2"), ErrReplay},
		"auto: the header before the id":  {config.NonceAuto, call("n1", `"a"`, "m"), call("n2", `"a"`, "m"), nil},
		"auto: the same string id":        {config.NonceAuto, call("", `"a"`, "m1"), call("", `"a"`, "m2"), ErrReplay},
		"auto: the id before the message": {config.NonceAuto, call("", `"a"`, "m"), call("", `"b"`, "m"), nil},
		"auto: a number is no nonce":      {config.NonceAuto, call("", "1", "m1"), call("", "1", "m2"), nil},
		"auto: the same message":          {config.NonceAuto, call("", "1", "m"), call("", "2", "m"), ErrReplay},
		"auto: an empty id is none":       {config.NonceAuto, call("", `""`, "m"), call("", `""`, "m"), ErrReplay},
		"auto: no nonce":                  {config.NonceAuto, call("", "1", ""), call("", "1", ""), nil},
		"id: the same number":             {config.NonceRPCID, call("n1", "1", "m1"), call("n2", "1", "m2"), ErrReplay},
		"id: the same string":             {config.NonceRPCID, call("", `"1"`, ""), call("", `"1"`, ""), ErrReplay},
		"id: a number and a string":       {config.NonceRPCID, call("n", "1", "m"), call("n", `"1"`, "m"), nil},
		"id: no nonce":                    {config.NonceRPCID, call("n", "", "m"), call("n", "", "m"), nil},
		"header: the same":                {config.NonceHeader, call("n", "", ""), call("n", "", ""), ErrReplay},
		"header: missing":                 {config.NonceHeader, call("n", `"a"`, "m"), call("", `"b"`, "m2"), ErrNoNonce},
		"another caller":                  {config.NonceAuto, message("alice", 1), message("bob", 1), nil},
		"caller and nonce do not merge":   {config.NonceAuto, message("a1", 2), message("a", 12), nil},
	} {
		t.Run(name, func(t *testing.T) {
			g := newGuard(config.NonceRequire, tc.source)
			expect(t, g, tc.first, 0, nil)
			expect(t, g, tc.second, 0, tc.want)
		})
	}
}

func TestTimestampsUnderBothPolicies(t *testing.T) {
	epoch := func(offset int64) string { return strconv.FormatInt(noon().Unix()+offset, 10) }
	for _, policy := range []string{config.NonceRequire, config.NonceWarn} {
		g := newGuard(policy, config.NonceAuto)
		for value, want := range map[string]error{
			"2026-03-01T12:00:00Z": nil, "2026-03-01t12:00:00z": nil, "2026-03-01T13:59:59.5+02:00": nil,
			epoch(-300): nil, epoch(5): nil,
			epoch(-301): ErrReplay, epoch(6): ErrReplay, "0001-01-01T00:00:00Z": ErrReplay, "9999-01-01T00:00:00Z": ErrReplay,
			"": ErrMalformed, "yesterday": ErrMalformed, "2026-03-01": ErrMalformed, epoch(0) + "000": ErrMalformed, "-123456789": ErrMalformed,
		} {
			expect(t, g, Request{Header: http.Header{TimestampHeader: {value}}}, 0, want)
		}
		expect(t, g, Request{Header: http.Header{TimestampHeader: {epoch(0), epoch(0)}}}, 0, ErrMalformed)
	}
}

func TestNonceOutlivesItsTimestamp(t *testing.T) {
	g, req := strictGuard(), withNonce("n")
	req.Header.Set(TimestampHeader, noon().Add(5*time.Second).Format(time.RFC3339))
	expect(t, g, req, -time.Second, ErrReplay) // too early, which must not spend the nonce
	expect(t, g, req, 0, nil)
	for _, after := range []time.Duration{0, 5 * time.Minute, lifetime, lifetime + 1} {
		expect(t, g, req, after, ErrReplay)
	}
	expect(t, g, withNonce("n"), lifetime+1, nil)
	expect(t, g, withNonce("n"), lifetime+2, ErrReplay)
}

func TestWiderWindowExtendsHeldNonces(t *testing.T) {
	g := strictGuard()
	expect(t, g, withNonce("n"), 0, nil)
	wider := g.cfg
	wider.Window = time.Hour
	expect(t, New(wider, g.store), withNonce("n"), time.Hour, ErrReplay)
}

func TestWarnNeverRefusesForANonce(t *testing.T) {
	strict, lenient := newGuard(config.NonceRequire, config.NonceHeader), newGuard(config.NonceWarn, config.NonceHeader)
	strict.store.capacity, lenient.store.capacity = 1, 1
	for _, tc := range []struct {
		req     Request
		refusal error
		warning string
	}{
		{withNonce("hush"), nil, ""},
		{withNonce("hush"), ErrReplay, "used before"},
		{withNonce("other"), ErrFull, "full"},
		{withNonce("hush", "hush"), ErrMalformed, "more than once"},
		{withNonce(strings.Repeat("hush", 200)), ErrMalformed, "longer than"},
		{withNonce(), ErrNoNonce, ""},
	} {
		expect(t, strict, tc.req, 0, tc.refusal)
		got := expect(t, lenient, tc.req, 0, nil).Warning
		if !strings.Contains(got, tc.warning) || (got == "") != (tc.warning == "") || strings.Contains(got, "hush") {
			t.Errorf("warning %q, want %q", got, tc.warning)
		}
	}
}

func TestDisabledGuardChecksNothing(t *testing.T) {
	g, req := strictGuard(), withNonce("n")
	g.cfg.Enabled = false
	req.Header.Set(TimestampHeader, "junk")
	expect(t, g, req, 0, nil)
	expect(t, g, req, 0, nil)
}

func TestReturnGivesBackOnlyItsOwnNonce(t *testing.T) {
	g, req := strictGuard(), withNonce("n")
	g.store.capacity, g.store.callerCapacity = 1, 1
	first := expect(t, g, req, 0, nil)
	first.Return(t.Context())
	expect(t, g, req, 0, nil)
	first.Return(t.Context())
	expect(t, g, req, 0, ErrReplay).Return(t.Context())

	lenient := g.cfg
	lenient.NoncePolicy = config.NonceWarn
	expect(t, New(lenient, g.store), req, 0, nil).Return(t.Context())
	expect(t, g, req, 0, ErrReplay)
}
