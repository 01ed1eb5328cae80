package gateway

import (
	"runtime"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/replay"
)

// run is the way of a request. The first error ends it.
func (x *exchange) run() error {
	if err := x.admit(); err != nil {
		return err
	}
	keepInStep()
	// Nothing of the body is held, and nothing is told about it, until the credentials hold.
	if err := x.admitCaller(); err != nil {
		return err
	}
	keepInStep()
	if err := x.parse(); err != nil {
		return err
	}
	if err := x.checkReplay(); err != nil {
		return err
	}
	if err := x.findOwners(); err != nil {
		return err
	}
	keepInStep()
	if err := x.decide(); err != nil {
		return err
	}
	keepInStep()
	if err := x.checkWebhook(); err != nil {
		return err
	}
	if !x.agentIsAvailable() {
		return refusal.New(refusal.AgentUnavailable)
	}
	if x.call.Operation == a2a.FetchCard {
		_ = x.countAsStranger() // a public card takes no permission
		return x.serveCard()
	}
	if err := x.takeShare(); err != nil {
		return err
	}
	defer x.share.Release()
	if err := x.limitAgent(); err != nil {
		return err
	}
	return x.forwardAsOwner()
}

// keepInStep lets the other calls that are ready catch up. The whole way does not fit the processor's caches,
// so a stage is quicker when it runs for many calls in a row. A lone call goes on at once.
func keepInStep() { runtime.Gosched() }

// agentIsAvailable waits for a new agent's first probe. A no stands for the whole call, whose owner was found without the card.
func (x *exchange) agentIsAvailable() bool {
	x.agentWasDown = x.agentWasDown || !x.agent.Available(x.r.Context())
	return !x.agentWasDown
}

// request is the caller's, without its body.
func (x *exchange) request() a2a.Request {
	request := a2a.Request{Method: x.r.Method, Path: x.path, Query: x.r.URL.RawQuery, Header: x.r.Header}
	if x.agent != nil {
		request.ExtraMethods = x.agent.Config.ExtraMethods
	}
	return request
}

func (x *exchange) parse() (err error) {
	request, held := x.request(), x.memory.Bytes()
	if a2a.BindingOf(x.path) != a2a.AgentCard { // a card fetch needs no credential, and no body
		if request.Body, err = x.readBody(int64(x.Config.Listen.MaxBodySize)); err != nil {
			return err
		}
	}
	if err := x.borrow(parseCost(request.Body)); err != nil {
		x.keepStart([][]byte{request.Body})
		return err
	}
	x.call, err = a2a.Parse(request)
	x.memory.ShrinkTo(held + x.call.Size())
	x.record.Operation = string(x.call.Operation)
	if x.agent == nil {
		return refusal.Hinted(refusal.NotFound, "No agent lives at this path. Use /agents/{name}/ with a name from the gateway's agents list")
	}
	if err == nil {
		x.passOnAPIKeys()
	}
	if most := int(x.Config.Logging.Audit.MaxBodyLogSize); most > 0 && err == nil {
		params := x.call.RedactedParams()
		x.record.Body = strings.ToValidUTF8(string(params[:min(most, len(params))]), "")
	}
	return err
}

func (x *exchange) checkReplay() error {
	// A card fetch changes nothing, and comes before a client is set up. An errand's token is its nonce.
	if x.call.Operation == a2a.FetchCard || x.errand != nil {
		return nil
	}
	var err error
	x.nonce, err = x.Replay.Check(x.r.Context(), replay.Request{
		Caller: x.callerKey(), Header: x.r.Header,
		RPCID: x.call.ID.String(), RPCIDIsString: x.call.ID.IsString(), MessageID: x.call.MessageID,
	}, time.Now())
	x.record.ReplayWarning = x.nonce.Warning
	if err != nil {
		x.record.Reason = err.Error()
	}
	return replay.Refusal(err)
}
