package gateway

import (
	"errors"
	"net/http"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/tasks"
)

// listOwnTasks reads all the agent's pages, and answers with the caller's tasks alone.
func (x *exchange) listOwnTasks(up *upstream) error {
	listing, err := x.claim.NewListing()
	if err != nil {
		return err
	}
	held := x.memory.Bytes()
	for next := (a2a.Page{Size: a2a.MaxPageSize}); ; {
		resp, err := x.send(up, x.call.WithPage(next))
		if err != nil {
			return err
		}
		answer, err := x.readAnswer(resp)
		var page *a2a.TaskList
		if err == nil && resp.StatusCode < http.StatusBadRequest {
			page, err = x.addPage(up, listing, answer)
		}
		switch {
		case err != nil:
			return x.failure(up, ownerFailure(err))
		case page == nil && next.Token != "": // the error might quote a token, which names another's task
			return x.failure(up, errors.New("the agent refused a later page of its task list"))
		case page != nil && page.NextToken != "":
			next.Token = page.NextToken
			x.memory.ShrinkTo(held + listing.Size())
			if err := x.limitPage(); err != nil {
				refusal.From(err).Hint = "Each page of the agent's list counts against the limits. Wait, or narrow the list with contextId, status or statusTimestampAfter"
				return err
			}
			continue
		case page != nil:
			x.memory.ShrinkTo(held + listing.Size())
			if err := x.borrow(2 * listing.Size()); err != nil {
				return err
			}
			answer = listing.Answer()
			x.memory.ShrinkTo(held + int64(len(answer)))
		}
		if answer, err = x.rewrite(answer, func() ([]byte, error) { return x.restoreWebhooks(up.ctx, answer) }); err != nil {
			return x.failure(up, err)
		}
		x.copyHeaderToCaller(resp.Header)
		x.answer(resp.StatusCode, answer)
		return nil
	}
}

// addPage keeps the caller's tasks of one of the agent's pages. The page is nil if the answer is an error.
func (x *exchange) addPage(up *upstream, listing *tasks.Listing, answer []byte) (*a2a.TaskList, error) {
	if err := x.borrow(parseCost(answer) + int64(len(answer))); err != nil {
		return nil, err
	}
	page, err := x.call.ReadTaskList(answer)
	if err != nil || page == nil {
		return nil, err
	}
	if err := listing.Add(up.ctx, page); err != nil {
		return nil, err
	}
	if listing.Size() > maxAnswerSize {
		return nil, refusal.Hinted(refusal.UpstreamError, "Your tasks make a list of more than %d bytes. Lower pageSize or historyLength", maxAnswerSize)
	}
	return page, nil
}
