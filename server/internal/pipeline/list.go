package pipeline

import (
	"context"
	"errors"
	"net/http"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/affinity"
	"github.com/sentinel/sentinel/server/internal/upstream"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/tasks"
)

// listsOwnTasks reports whether the gateway makes the list itself: to leave out others' tasks, or to merge those of instances.
func (c *call) listsOwnTasks() bool {
	return c.parsed.Operation == a2a.ListTasks && (!c.ownership.SeesAll || c.instance.merges)
}

// taskList is a list that the gateway is making.
type taskList struct {
	*tasks.Listing
	// held is the call's memory without the list.
	held int64
	// listedAt has the instance of each task, if the agent has affinity.
	listedAt affinity.Bindings
}

// listOwnTasks reads all the pages of the agent, or of each of its instances, and makes an answer of the caller's tasks alone.
func (c *call) listOwnTasks(ctx context.Context) error {
	listing, err := c.ownership.NewListing()
	if err != nil {
		return err
	}
	list := &taskList{Listing: listing, held: c.Memory.Bytes()}
	if hasAffinity(c.Agent) {
		list.listedAt = affinity.Bindings{}
	}
	var complete bool
	if c.instance.merges {
		complete, err = c.readInstances(ctx, list)
	} else {
		complete, err = c.readPages(ctx, list, true)
	}
	if err == nil && complete && list.listedAt != nil {
		err = c.bindListed(listing, list.listedAt)
	}
	if err != nil || !complete {
		return err
	}
	if err := c.Borrow(2 * listing.Size()); err != nil {
		return err
	}
	c.answer.Body = listing.Answer()
	c.Memory.ShrinkTo(list.held + int64(len(c.answer.Body)))
	return nil
}

// readInstances is readPages for each instance in turn. It fails if one is down, or the list would only look complete.
func (c *call) readInstances(ctx context.Context, list *taskList) (complete bool, err error) {
	instances := c.Agent.Instances()
	for i, instance := range instances {
		if err := c.useHolder(instance); err != nil {
			return false, err
		}
		if complete, err = c.readPages(ctx, list, i == len(instances)-1); !complete {
			return false, err
		}
	}
	return true, nil
}

// readPages adds one server's pages to list. If the server answers with an error, that is the call's answer, and the list is not complete.
func (c *call) readPages(ctx context.Context, list *taskList, lastServer bool) (complete bool, _ error) {
	for next := (a2a.Page{Size: a2a.MaxPageSize}); ; {
		resp, err := c.request(ctx, c.parsed.WithPage(next))
		if err != nil {
			return false, err
		}
		c.instance.movable = false // a page's token may be good only where it was made
		answer, err := c.readAnswer(resp)
		var page *a2a.TaskList
		if err == nil && answer.Status < http.StatusBadRequest {
			page, err = c.addPage(ctx, list, answer.Body, lastServer)
		}
		switch {
		case err != nil:
			return false, c.failure(ctx, ownerFailure(err))
		case page == nil && next.Token != "": // the error might quote a token, which names another's task
			return false, c.failure(ctx, errors.New("the agent refused a later page of its task list"))
		case page == nil:
			c.answer = answer
			return false, nil
		}
		c.Memory.ShrinkTo(list.held + list.Size())
		if next.Token = page.NextToken; next.Token == "" && lastServer {
			c.answer = Answer{Status: answer.Status, Header: answer.Header}
			return true, nil
		}
		if err := c.limitPage(); err != nil {
			refused := refusal.From(err)
			refused.Hint += ". Each page of the agent's list counts against the limits, so narrow the list with contextId, status or statusTimestampAfter"
			return false, err
		}
		if next.Token == "" {
			return true, nil
		}
	}
}

// addPage keeps the caller's tasks of one of the agent's pages. The page is nil if the answer is an error.
func (c *call) addPage(ctx context.Context, list *taskList, answer []byte, lastServer bool) (*a2a.TaskList, error) {
	if err := c.Borrow(parseCost(answer) + int64(len(answer))); err != nil {
		return nil, err
	}
	page, err := c.parsed.ReadTaskList(answer)
	if err != nil || page == nil {
		return nil, err
	}
	if err := list.AddPage(ctx, page, lastServer && page.NextToken == ""); err != nil {
		return nil, err
	}
	if list.listedAt != nil {
		for _, task := range page.Tasks {
			list.listedAt[c.ownership.TaskKey(task.ID)] = c.instance.at.InstanceID()
		}
	}
	if list.Size() > upstream.MaxAnswerSize {
		return nil, refusal.Hinted(refusal.UpstreamError, "Your tasks make a list of more than %d bytes. Lower pageSize or historyLength", upstream.MaxAnswerSize)
	}
	return page, nil
}
