package main

// plain has no TLS and no export.
func (b *bench) plain() error {
	withInput, err := b.headersWithInput()
	if err != nil {
		return err
	}
	f := &field{bench: b}
	messages := f.gateway("Sentinel, a message", setup{}, traffic{})
	tasks := f.gateway("Sentinel, a new task", setup{agentPath: taskPath}, traffic{})
	bare := f.bareProxy("Bare Go proxy", messagePath, traffic{})
	withOPA := f.add("nginx with OPA", messagePath, traffic{}, withInput, func(c *contender) (*process, error) {
		opa, err := b.startOPA()
		if err != nil {
			return nil, err
		}
		c.parts = append(c.parts, opa)
		return b.startNginx(opa.address)
	})
	f.add("nginx, no checks", messagePath, traffic{}, b.headers, func(*contender) (*process, error) { return b.startNginx("") })
	if err := f.saturate("Plain HTTP, no export", bare); err != nil {
		return err
	}
	b.atLeast("Plain messages, against the bare Go proxy", messages.against(bare), 1, "x")
	b.atLeast("Plain messages, against nginx with OPA", messages.against(withOPA), 3.5, "x")
	b.atLeast("Plain new tasks, against the bare Go proxy", tasks.against(bare), 0.6, "x")
	return nil
}

// events measures streams whose events all arrive together.
func (b *bench) events() error {
	f := &field{bench: b}
	streams := f.gateway("Sentinel", setup{agentPath: eventsPath}, traffic{streams: true})
	bare := f.bareProxy("Bare Go proxy", eventsPath, traffic{streams: true})
	if err := f.saturate("Streams of 20 events, plain HTTP", bare); err != nil {
		return err
	}
	b.atLeast("Streams of 20 events, against the bare Go proxy", streams.against(bare), 0.45, "x")
	return nil
}

// headersWithInput returns each caller's headers with the policy's input.
func (b *bench) headersWithInput() (headers []string, _ error) {
	engine, err := b.engine(benchRules)
	if err != nil {
		return nil, err
	}
	for n, own := range b.headers {
		input, err := engine.Document(inputOf(callerNumber(n)))
		if err != nil {
			return nil, err
		}
		headers = append(headers, own+"X-Policy-Input: "+input.String()+"\r\n")
	}
	return headers, nil
}
