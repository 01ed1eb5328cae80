package registry

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"testing"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/store/storetest"
	h "github.com/sentinel/sentinel/test/harness"
)

func add(t *testing.T, r *Registry, slug string, meanwhile func()) error {
	t.Helper()
	return r.Change(t.Context(), func(entries []Entry) (Entry, bool, error) {
		meanwhile()
		entry := NewEntry().With(Fields{Slug: &slug})
		return entry, false, entry.Fits(entries, nil)
	})
}

func TestAChangeIsJudgedAgainIfAReplicaGetsInFirst(t *testing.T) {
	db := storetest.Open(t)
	one, err := Open(t.Context(), db)
	h.Must(t, err)
	other, err := Open(t.Context(), db)
	h.Must(t, err)
	err = add(t, one, "same", func() { _ = add(t, other, "same", func() {}) })
	h.Equal(t, "reason", refusal.From(err).Reason, refusal.Conflict)
	entries, _ := one.Entries()
	h.Equal(t, "entries", len(entries), 1)

	h.Must(t, db.Close())
	h.Equal(t, "reason", refusal.From(add(t, one, "new", func() {})).Reason, refusal.StorageUnavailable)
}

func TestEntriesAreCapped(t *testing.T) {
	entries := make([]Entry, maxEntries)
	for i := range entries {
		entries[i] = Entry{ID: fmt.Sprint(i), Slug: fmt.Sprint(i), OwnerEmail: fmt.Sprint(i / maxOwnEntries)}
	}
	entry := Entry{ID: "new", Slug: "new", OwnerEmail: "0"}
	h.Equal(t, "beyond the owner's", entry.Fits(entries[:maxOwnEntries], nil) != nil, true)
	h.Must(t, entry.Fits(entries[1:], nil))
	entry.OwnerEmail = "another"
	h.Equal(t, "beyond all", entry.Fits(entries, nil) != nil, true)
	h.Must(t, entries[0].Fits(entries, nil))
}

func TestAnEndpointsAddressesAreCapped(t *testing.T) {
	guard := newEgress(config.Egress{}, func(context.Context, string) ([]netip.Addr, error) { return make([]netip.Addr, maxAddresses+1), nil })
	h.Equal(t, "addresses", len(guard.Resolve(t.Context(), "https://many.example")), maxAddresses)
}

func fakeEgress(exempt ...string) *Egress {
	return newEgress(config.Egress{AllowedHosts: exempt}, func(_ context.Context, host string) ([]netip.Addr, error) {
		addr, ok := map[string]string{"in.example.com": "10.0.0.5", "out.example.com": "93.184.216.34", "a.svc.local": "10.9.9.9"}[host]
		if !ok {
			return nil, errors.New("no such host")
		}
		return []netip.Addr{netip.MustParseAddr(addr)}, nil
	})
}

func TestAnAgentIsExemptOnlyWhereItWasRegistered(t *testing.T) {
	guard := fakeEgress("10.0.0.0/24", "*.svc.local")
	for endpoint, want := range map[string]string{
		"http://in.example.com": "[10.0.0.5]", "http://a.svc.local": "[a.svc.local]", "https://out.example.com": "[]",
		"http://out.example.com": "ssrf_blocked", "https://10.0.1.1": "ssrf_blocked", "https://gone.example.com": "ssrf_blocked",
	} {
		addresses, err := guard.Admit(t.Context(), endpoint)
		got := fmt.Sprint(guard.Agents([]Entry{{EndpointURL: endpoint, Addresses: addresses}})[0].Registered.Exempt)
		if err != nil {
			got = string(refusal.From(err).Reason)
		}
		h.Equal(t, endpoint, got, want)
	}
}

func TestWhichURLsAreOneServer(t *testing.T) {
	shared := []netip.Addr{netip.MustParseAddr("10.0.0.5")}
	for pair, want := range map[[2]string]bool{
		{"https://a.example", "https://192.0.2.1"}:        true,
		{"https://A.example.:443/x", "https://a.example"}: true, {"http://a.example", "http://b.example"}: true,
		{"https://10.0.0.5", "https://b.example"}: true, {"https://a.example", "https://b.example"}: false,
		{"http://a.example:81", "http://a.example"}: false,
	} {
		h.Equal(t, fmt.Sprint(pair), (&Entry{EndpointURL: pair[0], Addresses: shared}).Reaches(pair[1], shared), want)
	}
}
