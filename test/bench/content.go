package main

import (
	"fmt"
	"strings"
	"time"
)

const (
	contentRule = "content_rules: [{name: all, find: [payment_card, iban, us_ssn, email, secret], action: mask}]"
	// prose has what makes detectors look twice, and nothing that they find.
	prose = `Please send 3 reports on order 20417-883 to the Berlin office (Hauptstraße 12) by 2026-03-06 at 14:30. ` +
		`They should cover \"skills\" and keys, cost at most 1,250.75 EUR, and cite task 7f3c9a1e-52b4-4d0e-9c61-0a8e5d2b7c44.\n`
)

// proseOf returns about size bytes of JSON text.
func proseOf(size int) string { return strings.Repeat(prose, (size+len(prose)-1)/len(prose)) }

// content compares two gateways before an agent that repeats the text, one of which has every built-in detector on.
func (b *bench) content() error {
	f, kind := &field{bench: b}, traffic{text: proseOf(1024)}
	without := f.gateway("Sentinel, no content rule", setup{agentPath: echoPath}, kind)
	with := f.gateway("Sentinel, all detectors", setup{agentPath: echoPath, security: contentRule}, kind)
	if err := f.saturate("1 KB of text each way, plain HTTP", without); err != nil || with.load == nil {
		return err
	}
	b.atLeast("All detectors both ways, against none", with.against(without), 0.8, "x")
	return b.longerText(with.parts[0], b.headers[0])
}

// longerText times sends of two sizes in turn, one at a time.
func (b *bench) longerText(gateway *process, headers string) error {
	const sends, firstNumber = 10, 1 << 40 // past the nonces of the load
	w, err := dial(gateway.address)
	if err != nil {
		return err
	}
	defer w.Close()
	var cpu [2]time.Duration
	sizes, number := [2]int{100_000, 1_000_000}, int64(firstNumber)
	for turn := range 2 * b.rounds {
		sender, before := &sender{path: gatewayPath, method: "message/send", text: proseOf(sizes[turn%2])}, gateway.cpu()
		for range sends {
			if number++; err == nil {
				err = w.call(sender.request(headers, number))
			}
		}
		if cpu[turn%2] += gateway.cpu() - before; err != nil {
			return err
		}
	}
	for i, size := range sizes {
		fmt.Printf("%d KB of text each way takes %v\n", size/1000, (cpu[i] / time.Duration(sends*b.rounds)).Round(10*time.Microsecond))
	}
	b.atMost("Time for ten times the text, with all detectors", cpu[1].Seconds()/cpu[0].Seconds(), 12, "x")
	return nil
}
