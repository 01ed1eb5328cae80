package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/sentinel/sentinel/test/ports"
)

// idleGateway is one that has answered a call, and has then been left alone. It also returns its memory.
func (b *bench) idleGateway(s setup) (*process, float64, error) {
	gateway, err := b.startGateway(s)
	if err != nil {
		return nil, 0, err
	}
	if err := b.callOnce(gateway); err != nil {
		return nil, 0, err
	}
	time.Sleep(2 * time.Second)
	idle, err := gateway.megabytes(resident)
	return gateway, idle, errors.Join(err, gateway.forgetPeak())
}

// idleWithOutputs prints what export and history add, which no target covers.
func (b *bench) idleWithOutputs() error {
	management, err := ports.Reserve()
	if err != nil {
		return err
	}
	defer management.Release()
	sink, err := startCollector()
	if err != nil {
		return err
	}
	_, idle, err := b.idleGateway(setup{top: historyOn(management.Port) + sink.setting()})
	fmt.Printf("\nIdle with export and history on, it takes %.0f MB\n", idle)
	b.stopAll()
	return err
}

func (b *bench) streams() error {
	if err := b.idleWithOutputs(); err != nil {
		return err
	}
	gateway, idle, err := b.idleGateway(setup{})
	if err != nil {
		return err
	}
	binary, err := gateway.megabytes(ofBinary)
	if err != nil {
		return err
	}
	fmt.Printf("Idle, it has %.0f MB of its own, and %.0f MB of the binary's pages\n", idle-binary, binary)
	streams, sender := 5000/b.shrink, newSender(gatewayPath, "message/stream", sendBytes)
	for n := range streams {
		w, err := dial(gateway.address)
		if err != nil {
			return err
		}
		defer w.Close()
		if err := w.call(sender.request(b.headers[n%callers], int64(n+1))); err != nil {
			return err
		}
	}
	open, err := gateway.megabytes(peak)
	b.atMost("Memory when idle, with 1,000 rules", idle, 60, "MB")
	b.atMost(fmt.Sprintf("Memory for each of %d open streams", streams), (open-idle)*1024/float64(streams), 80, "KB")
	return err
}

// bodies compares two gateways, each of which takes sends of one size, one at a time.
func (b *bench) bodies() error {
	const sends = 40
	var cpu [2]time.Duration
	var memory [2]float64
	for i, size := range []int{9 * megabyte / 10, 9 * megabyte} {
		gateway, idle, err := b.idleGateway(setup{})
		if err != nil {
			return err
		}
		w, err := dial(gateway.address)
		sender, headers, before := newSender(gatewayPath, "message/send", size), b.headers[0], gateway.cpu()
		for n := int64(1); n <= sends && err == nil; n++ {
			err = w.call(sender.request(headers, n))
		}
		highest, memoryErr := gateway.megabytes(peak)
		if cpu[i], memory[i] = gateway.cpu()-before, highest-idle; err != nil || memoryErr != nil {
			return errors.Join(err, memoryErr)
		}
		fmt.Printf("A body of %.1f MB takes %v, and %.0f MB above idle\n", float64(size)/megabyte, (cpu[i] / sends).Round(10*time.Microsecond), memory[i])
	}
	b.atMost("Time for a body ten times larger", cpu[1].Seconds()/cpu[0].Seconds(), 12, "x")
	b.atMost("Memory for a body ten times larger", memory[1]/memory[0], 12, "x")
	return nil
}

// flood sends each request from a new address, with a new subject and a new nonce, and lets each through every stage.
// Every thousandth is a known caller's. Under nonce_policy require a full store would refuse all, so this is under the default.
func (b *bench) flood() error {
	gateway, _, err := b.idleGateway(setup{noncePolicy: "warn", environment: []string{"GOMAXPROCS=2"}})
	if err != nil {
		return err
	}
	if err := pin(gateway.cmd.Process.Pid, contendersCore+","+loadsCore); err != nil { // memory needs no core of its own, and one would take twice as long
		return err
	}
	strangers, known := int64(1_000_000/b.shrink), b.headers[0]
	flood, err := newLoad(gateway.address, gatewayPath, traffic{}, func(number int64) string {
		if number%1000 == 0 {
			return known
		}
		return b.issuer.headers(callerNumber(int(number)), "EdDSA")
	})
	if err == nil {
		_, err = flood.run(func(number int64) bool { return number-number/1000 < strangers })
	}
	if err != nil {
		return err
	}
	highest, err := gateway.megabytes(peak)
	b.atMost(fmt.Sprintf("Memory with %d addresses, subjects and nonces", strangers), highest, 250, "MB")
	return err
}
