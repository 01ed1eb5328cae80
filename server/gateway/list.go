package gateway

import (
	"errors"
	"net/http"

	"github.com/sentinel/sentinel/server/a2a"
)

// listOwnTasks reads all the agent's pages, and answers with the caller's tasks alone.
func (x *exchange) listOwnTasks(up *upstream) error {
	listing, err := x.claim.NewListing()
	if err != nil {
		return err
	}
	for next := (a2a.Page{Size: a2a.MaxPageSize}); ; {
		resp, err := x.send(up, x.call.WithPage(next))
		if err != nil {
			return err
		}
		answer, err := x.readAnswer(resp)
		var page *a2a.TaskList
		if err == nil && resp.StatusCode < http.StatusBadRequest {
			page, err = x.call.ReadTaskList(answer)
		}
		if err == nil && page != nil {
			err = listing.Add(up.ctx, page)
		}
		switch {
		case err != nil:
			return x.failure(up, ownerFailure(err))
		case page == nil && next.Token != "": // the error might quote a token, which names another's task
			return x.failure(up, errors.New("the agent refused a later page of its task list"))
		case page != nil && page.NextToken != "":
			next.Token = page.NextToken
			continue
		case page != nil:
			answer = listing.Answer()
		}
		if answer, err = x.restoreWebhooks(up.ctx, answer); err != nil {
			return x.failure(up, err)
		}
		x.copyHeaderToCaller(resp.Header)
		x.answer(resp.StatusCode, answer)
		return nil
	}
}
