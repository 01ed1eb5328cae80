package telemetry

import (
	"context"
	"errors"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
)

// State is how the gateway is doing at one moment.
type State struct {
	Agents  []AgentState
	Bundles []BundleState
	// Instances are those of the agents that have several.
	Instances []InstanceState
	Quotas    []QuotaState
}

// QuotaState is one quota's part of a State. Where the limit holds for each user, Used is the busiest one's.
type QuotaState struct {
	Name        string
	Used, Limit int64
}

// InstanceState is one instance's part of a State.
type InstanceState struct {
	Agent, URL string
	Healthy    bool
	InFlight   int
}

// AgentState is one agent's part of a State.
type AgentState struct {
	Name                string
	Registered, Healthy bool
	OpenStreams         int
}

// BundleState is one configured bundle's part of a State.
type BundleState struct {
	Name        string
	ActivatedAt time.Time // zero until one is in force
	Failures    int64
}

// readings are the metrics that are looked up when they are read.
type readings struct {
	decisions, findings, dropped, reloads, deliveries, bundleFailures metric.Int64Observable
	streams, healthy, registered, bundleActive, bundleSeconds         metric.Int64Observable
	instanceHealthy, instanceCalls, quotaUsed, quotaLimit             metric.Int64Observable
}

func (m *meters) declareReadings(meter metric.Meter, state func() State, dropped func() map[string]int64) (err error) {
	var all []metric.Observable
	declared := func(made metric.Int64Observable, failure error) metric.Int64Observable {
		all, err = append(all, made), errors.Join(err, failure)
		return made
	}
	counter := func(name, unit, description string) metric.Int64Observable {
		return declared(meter.Int64ObservableCounter(name, metric.WithUnit(unit), metric.WithDescription(description)))
	}
	gauge := func(name, unit, description string) metric.Int64Observable {
		return declared(meter.Int64ObservableGauge(name, metric.WithUnit(unit), metric.WithDescription(description)))
	}
	r := readings{
		decisions:      counter("sentinel.decisions", "{decision}", "Requests and changes that were recorded."),
		findings:       counter("sentinel.content.findings", "{finding}", "Values that detectors and checkers found, under each rule."),
		dropped:        counter("sentinel.records.dropped", "{record}", "Records that did not reach an output."),
		reloads:        counter("sentinel.reloads", "{reload}", "Attempts to reload the configuration."),
		deliveries:     counter("sentinel.webhook.deliveries", "{attempt}", "Attempts to deliver a notification."),
		bundleFailures: counter("sentinel.bundle.failures", "{failure}", "Attempts to pull, verify, compile or keep a bundle that failed."),
		streams:        gauge("sentinel.streams.open", "{stream}", "Streams that are open."),
		healthy:        gauge("sentinel.agent.healthy", "{agent}", "1 while an agent of the configuration takes calls."),
		registered:     gauge("sentinel.agents.registered", "{agent}", "Agents that were registered at run time."),
		bundleActive:   gauge("sentinel.bundle.active", "{bundle}", "1 once a bundle is in force."),
		bundleSeconds:  gauge("sentinel.bundle.age", "s", "Time since the bundle in force was activated."),

		instanceHealthy: gauge("sentinel.instance.healthy", "{instance}", "1 while an instance of an agent gets new work."),
		instanceCalls:   gauge("sentinel.instance.in_flight", "{call}", "Calls and streams that are open to an instance."),

		quotaUsed:  gauge("sentinel.quota.used", "{unit}", "What a quota has counted in its period; with each: user, for the busiest user."),
		quotaLimit: gauge("sentinel.quota.limit", "{unit}", "The limit of a quota."),
	}
	if err != nil {
		return err
	}
	_, err = meter.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		r.observeCounts(o, m)
		for output, records := range dropped() {
			o.ObserveInt64(r.dropped, records, label("output", output))
		}
		now := state()
		r.observeAgents(o, now.Agents)
		r.observeInstances(o, now.Instances)
		r.observeBundles(o, now.Bundles)
		for _, quota := range now.Quotas {
			o.ObserveInt64(r.quotaUsed, quota.Used, label("quota", quota.Name))
			o.ObserveInt64(r.quotaLimit, quota.Limit, label("quota", quota.Name))
		}
		return nil
	}, all...)
	return err
}

func (r *readings) observeCounts(o metric.Observer, m *meters) {
	for _, s := range m.series.list() {
		o.ObserveInt64(r.decisions, s.count.Load(), s.all)
	}
	m.findings.observe(o, r.findings)
	o.ObserveInt64(r.reloads, m.events[ReloadApplied].Load(), label("outcome", "applied"))
	o.ObserveInt64(r.reloads, m.events[ReloadFailed].Load(), label("outcome", "failed"))
	o.ObserveInt64(r.deliveries, m.events[WebhookDelivered].Load(), label("outcome", "delivered"))
	o.ObserveInt64(r.deliveries, m.events[WebhookRetried].Load(), label("outcome", "retried"))
	o.ObserveInt64(r.deliveries, m.events[WebhookGivenUp].Load(), label("outcome", "given_up"))
}

// observeAgents sums up the registered agents, whose names are their callers'.
func (r *readings) observeAgents(o metric.Observer, agents []AgentState) {
	var streams, healthy, unhealthy int64
	for _, agent := range agents {
		if agent.Registered {
			streams += int64(agent.OpenStreams)
			healthy, unhealthy = healthy+oneIf(agent.Healthy), unhealthy+oneIf(!agent.Healthy)
			continue
		}
		o.ObserveInt64(r.streams, int64(agent.OpenStreams), label("agent", agent.Name))
		o.ObserveInt64(r.healthy, oneIf(agent.Healthy), label("agent", agent.Name))
	}
	o.ObserveInt64(r.streams, streams, label("agent", registeredLabel))
	o.ObserveInt64(r.registered, healthy, label("health", "healthy"))
	o.ObserveInt64(r.registered, unhealthy, label("health", "unhealthy"))
}

// observeInstances labels each with url, since Prometheus gives instance to the gateway that it scrapes.
func (r *readings) observeInstances(o metric.Observer, instances []InstanceState) {
	for _, instance := range instances {
		labels := metric.WithAttributes(attribute.String("agent", instance.Agent), attribute.String("url", instance.URL))
		o.ObserveInt64(r.instanceHealthy, oneIf(instance.Healthy), labels)
		o.ObserveInt64(r.instanceCalls, int64(instance.InFlight), labels)
	}
}

func (r *readings) observeBundles(o metric.Observer, bundles []BundleState) {
	for _, bundle := range bundles {
		name, active := label("bundle", bundle.Name), !bundle.ActivatedAt.IsZero()
		o.ObserveInt64(r.bundleFailures, bundle.Failures, name)
		o.ObserveInt64(r.bundleActive, oneIf(active), name)
		if active {
			o.ObserveInt64(r.bundleSeconds, int64(time.Since(bundle.ActivatedAt).Seconds()), name)
		}
	}
}

func label(name, value string) metric.ObserveOption {
	return metric.WithAttributes(attribute.String(name, value))
}

func oneIf(condition bool) int64 {
	if condition {
		return 1
	}
	return 0
}
