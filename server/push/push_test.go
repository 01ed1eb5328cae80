package push

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/store/storetest"
	"github.com/sentinel/sentinel/server/tasks"
	"github.com/sentinel/sentinel/telemetry"
	h "github.com/sentinel/sentinel/test/harness"
)

const hookURL = "https://hooks.example.com/in"

// network is a DNS with one answer for every name, and a dialer that connects nowhere.
type network struct {
	answer atomic.Value
	dials  atomic.Int32
}

func (n *network) checker(dnsFailure string) *Checker {
	return newChecker(config.Push{BlockPrivateNetworks: true, RequireHTTPS: true, DNSFailPolicy: dnsFailure}, egress.Rules{
		Resolve: func(context.Context, string) ([]netip.Addr, error) {
			answer, _ := n.answer.Load().(string)
			addr, err := netip.ParseAddr(answer)
			return []netip.Addr{addr}, err
		},
		Dial: func(context.Context, netip.AddrPort) (net.Conn, error) {
			n.dials.Add(1)
			return nil, errors.New("refused")
		},
	})
}

func newRelay(t *testing.T) (*Relay, <-chan *telemetry.Record) {
	t.Helper()
	db, log, records := storetest.Open(t), slog.New(slog.DiscardHandler), make(chan *telemetry.Record, 16)
	recorder, err := telemetry.NewRecorder(t.Context(), telemetry.Options{Stdout: io.Discard, Observe: func(r *telemetry.Record) { records <- r }})
	h.Must(t, err)
	owners := tasks.NewOwners(db, config.Tasks{TTL: time.Hour, ContextTTL: time.Hour}, log)
	relay := NewRelay(db, owners, recorder, log)
	t.Cleanup(func() {
		relay.Close()
		owners.Close()
		h.Must(t, recorder.Close(context.Background()))
	})
	return relay, records
}

func open(t *testing.T, relay *Relay, task string) *Hook {
	t.Helper()
	hook, err := relay.Open(t.Context(), "echo", task, "", Webhook{URL: hookURL, Owner: []byte("alice")}, false)
	h.Must(t, err)
	return hook
}

func TestANameIsJudgedByItsAddresses(t *testing.T) {
	for _, c := range []struct {
		answer, dnsFailure string
		passes             bool
	}{{"93.184.216.34", "block", true}, {"10.0.0.1", "allow", false}, {"", "block", false}, {"", "allow", true}} {
		var dns network
		dns.answer.Store(c.answer)
		if err := dns.checker(c.dnsFailure).Check(t.Context(), &a2a.PushConfig{URL: hookURL}); (err == nil) != c.passes {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestASecretMustFitAHeader(t *testing.T) {
	err := new(network).checker("allow").Check(t.Context(), &a2a.PushConfig{URL: hookURL, Token: "a\r\nX-Sentinel-Owner: bob"})
	if err == nil || !strings.HasPrefix(err.Error(), "invalid_request") {
		t.Errorf("got %v", err)
	}
}

func TestANameThatTurnsInternalIsNeverDialled(t *testing.T) {
	relay, records := newRelay(t)
	var dns network
	dns.answer.Store("10.0.0.1")
	relay.Use(dns.checker("block"))
	h.Must(t, relay.Accept(t.Context(), open(t, relay, ""), "application/json", []byte("{}")))
	h.Equal(t, "blocked", errors.Is((<-records).Cause, egress.ErrBlocked), true)
	h.Equal(t, "dials", dns.dials.Load(), 0)
}

func TestOnlyAnOldNotificationIsGivenUpOn(t *testing.T) {
	relay, records := newRelay(t)
	hook := open(t, relay, "")
	for range 2 {
		h.Must(t, relay.Accept(t.Context(), hook, "application/json", []byte("{}")))
	}
	_, err := relay.db.Exec(t.Context(), `UPDATE push_outbox SET received = $1 WHERE number = 1`, time.Now().Add(-giveUpAfter-time.Minute).UnixMilli())
	h.Must(t, err)
	var dns network
	dns.answer.Store("93.184.216.34")
	relay.Use(dns.checker("block"))
	h.Eventually(t, "the young one is tried again", func() bool { return dns.dials.Load() >= 3 })
	h.Equal(t, "given up", len(records), 1)
}

func TestNothingIsSentOnALeaseThatHasRunOut(t *testing.T) {
	relay, _ := newRelay(t)
	hook := open(t, relay, "")
	h.Must(t, relay.Accept(t.Context(), hook, "application/json", []byte("{}")))
	var dns network
	dns.answer.Store("93.184.216.34")
	relay.checker.Store(dns.checker("block"))
	for dials, left := range []time.Duration{-time.Second, time.Minute} {
		h.Must(t, relay.deliverFirst(t.Context(), delivery{lease: lease{secret: hook.secret, until: time.Now().Add(left).UnixMilli()}}))
		h.Equal(t, "dials", int(dns.dials.Load()), dials)
	}
}

func TestADeliveryWaitsForMemoryAndIsNoFailureForThat(t *testing.T) {
	relay, _ := newRelay(t)
	var dns network
	dns.answer.Store("93.184.216.34")
	relay.checker.Store(dns.checker("block"))
	var table inflight.Table
	relay.ShareMemory(&table)
	h.Must(t, relay.Accept(t.Context(), open(t, relay, ""), "application/json", []byte(`{"text":"`+strings.Repeat("a", 1<<20)+`"}`)))
	due, err := relay.readDue(t.Context())
	h.Must(t, err)
	next := due[0]
	h.Equal(t, "it counts the text and the body", next.bytes > 2<<20, true)

	for dials, ceiling := range []int64{1 << 20, 4 << 20} {
		table.Memory.SetLimit(ceiling, ceiling)
		next.until = time.Now().Add(time.Minute).UnixMilli()
		_, err = relay.db.Exec(t.Context(), `UPDATE push_hooks SET due = $1`, next.until)
		h.Must(t, errors.Join(err, relay.deliverFirst(t.Context(), next)))
		first, err := relay.first(t.Context(), next.secret)
		h.Must(t, err)
		h.Equal(t, "dials, failures and bytes held", []int{int(dns.dials.Load()), first.failures, int(table.Memory.Used())}, []int{dials, dials, 0})
	}
}

func TestATaskHasACappedNumberOfHooks(t *testing.T) {
	relay, _ := newRelay(t)
	var last *Hook
	for range maxHooks {
		last = open(t, relay, "task")
	}
	if _, err := relay.Open(t.Context(), "echo", "task", "", Webhook{}, false); err == nil {
		t.Error("one more was opened")
	}
	relay.Abandon(t.Context(), last)
	open(t, relay, "task")
}

func TestAHookOutlivesNeitherItsTaskNorItsQueue(t *testing.T) {
	relay, _ := newRelay(t)
	owned, queued, orphan := open(t, relay, ""), open(t, relay, ""), open(t, relay, "")
	h.Must(t, relay.checkTask(t.Context(), owned, []string{"echo"}, []byte(`{"id":"t1"}`)))
	h.Must(t, relay.Accept(t.Context(), queued, "application/json", []byte("{}")))
	relay.sweep(time.Now().Add(orphanLife + time.Minute))
	for hook, kept := range map[*Hook]bool{owned: true, queued: true, orphan: false} {
		found, err := relay.Find(t.Context(), hook.secret)
		h.Must(t, err)
		h.Equal(t, "kept", found != nil, kept)
	}
}

func TestRestoreFindsEverySpelling(t *testing.T) {
	relay, _ := newRelay(t)
	path, unknown := open(t, relay, "").Path(), "https://gw/push/spr_"+strings.Repeat("A", 26)
	escaped := strings.ReplaceAll("http://[::1]:8080/base"+path, "/", `\/`)
	restored, err := relay.RestoreFor(t.Context(), []string{"alice"}, []byte(`["see http://x/y or https://gw`+path+`.","`+escaped+`","`+unknown+`"]`))
	h.Must(t, err)
	h.Equal(t, "answer", string(restored), `["see http://x/y or `+hookURL+`.","`+hookURL+`","`+unknown+`"]`)
}

func TestTheReleasedRestoreServesAnyReader(t *testing.T) {
	relay, _ := newRelay(t)
	restored, err := relay.Restore(t.Context(), []byte("https://gw"+open(t, relay, "").Path()))
	h.Must(t, err)
	h.Equal(t, "answer", string(restored), hookURL)
}

func TestOnlyRealSecretsAreRecognisedAndWithoutTheDatabase(t *testing.T) {
	relay, _ := newRelay(t)
	tagged, ended, untagged := open(t, relay, ""), open(t, relay, ""), secretPrefix+strings.Repeat("B", 26)
	_, err := relay.db.Exec(t.Context(), `INSERT INTO push_hooks (id, agent, task, config, owner, webhook, created) VALUES ($1, '', '', '', '', '{}', 0)`, untagged)
	h.Must(t, err)
	relay.Abandon(t.Context(), ended)

	replica := NewRelay(relay.db, relay.owners, relay.recorder, relay.log)
	h.Must(t, replica.secrets.load(t.Context()))
	_, err = replica.Find(t.Context(), ended.secret)
	h.Must(t, errors.Join(err, relay.db.Close()))
	for secret, want := range map[string]bool{
		tagged.secret: true, untagged: true, ended.secret: false, tagged.secret[:secretLength-tagLength] + "AAAAAAAA": false, "x": false,
	} {
		h.Equal(t, secret, replica.Recognises(secret), want)
	}
}

func TestLookalikesDoNotLetARelayURLThrough(t *testing.T) {
	relay, _ := newRelay(t)
	hook, lookalikes := open(t, relay, ""), strings.Repeat("https://gw/push/spr_"+strings.Repeat("A", 26)+" ", maxRestored)
	restored, err := relay.RestoreFor(t.Context(), []string{"alice"}, []byte(lookalikes+"https://gw"+hook.Path()))
	h.Equal(t, "shown", strings.Contains(string(restored), hook.secret), false)
	h.Equal(t, "failed", err != nil, true)
}
