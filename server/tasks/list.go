package tasks

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/refusal"
)

// maxListedPages bounds how much of an agent's list is read to find one caller's tasks.
const maxListedPages = 200

// Listing builds one page of the caller's own tasks out of all the agent's
// pages. The agent's count and tokens would tell of other callers' tasks, so
// the listing has its own: newest first, and a token names the last task shown.
// A caller that sees all gets everyone's tasks, which is how the lists of several instances merge.
type Listing struct {
	ownership *Ownership
	size      int
	after     *a2a.ListedTask

	adoption adoption

	pages int
	seen  map[string]bool
	list  a2a.TaskList // holds one task more than the page, if there is one
}

// NewListing starts on the page that the call asks for. Its error is a refusal.
func (c *Ownership) NewListing() (*Listing, error) {
	page, err := c.call.Page()
	if err != nil {
		return nil, err
	}
	listing := &Listing{ownership: c, size: page.Size, seen: map[string]bool{}, adoption: adoption{ownership: c}}
	if page.Token != "" {
		decoded, _ := base64.RawURLEncoding.DecodeString(page.Token)
		stamp, id, _ := strings.Cut(string(decoded), " ")
		updated, err := time.Parse(time.RFC3339Nano, stamp)
		if err != nil {
			return nil, refusal.Hinted(refusal.InvalidRequest, "Give as pageToken the nextPageToken of the page before")
		}
		listing.after = &a2a.ListedTask{ID: id, Updated: updated}
	}
	return listing, nil
}

func newestFirst(a, b a2a.ListedTask) int {
	return cmp.Or(b.Updated.Compare(a.Updated), strings.Compare(a.ID, b.ID))
}

// Add takes one of the agent's pages.
func (l *Listing) Add(ctx context.Context, page *a2a.TaskList) error {
	return l.AddPage(ctx, page, page.NextToken == "")
}

// AddPage is Add where another instance's pages may follow. Last is set for the last page of all.
func (l *Listing) AddPage(ctx context.Context, page *a2a.TaskList, last bool) error {
	if l.pages++; l.pages >= maxListedPages && !last {
		return refusal.Hinted(refusal.UpstreamError,
			"The agent lists too many tasks to pick yours from. Narrow the list with contextId, status or statusTimestampAfter")
	}
	own, err := l.ownOf(l.ownership.inTurn(ctx), page, last)
	if err != nil {
		return err
	}
	for _, task := range own {
		if l.seen[task.ID] { // it moved while the pages were read
			continue
		}
		l.seen[task.ID] = true
		if l.after == nil || newestFirst(*l.after, task) < 0 {
			task.Raw = slices.Clone(task.Raw) // or it would keep its whole page in memory
			l.list.Tasks = append(l.list.Tasks, task)
		}
	}
	slices.SortFunc(l.list.Tasks, newestFirst)
	if l.list.Bare = page.Bare; !page.Bare && len(l.list.Tasks) > l.size+1 {
		l.list.Tasks = slices.Delete(l.list.Tasks, l.size+1, len(l.list.Tasks))
	}
	return nil
}

// IDs names the tasks that the listing holds.
func (l *Listing) IDs() (ids []string) {
	for _, task := range l.list.Tasks {
		ids = append(ids, task.ID)
	}
	return ids
}

// Size is the number of bytes in the tasks that the listing holds.
func (l *Listing) Size() (bytes int64) {
	for _, task := range l.list.Tasks {
		bytes += int64(len(task.Raw))
	}
	return bytes
}

// Answer is the caller's page, once all of the agent's have been added.
func (l *Listing) Answer() []byte {
	list := l.list
	list.Total = len(l.seen)
	if !list.Bare && len(list.Tasks) > l.size {
		list.Tasks = list.Tasks[:l.size]
		last := list.Tasks[l.size-1]
		list.NextToken = base64.RawURLEncoding.EncodeToString([]byte(last.Updated.UTC().Format(time.RFC3339Nano) + " " + last.ID))
	}
	return l.ownership.call.AnswerTaskList(list, l.size)
}

// ownOf returns the caller's tasks on a page, and with the last page those that it adopts.
func (l *Listing) ownOf(ctx context.Context, page *a2a.TaskList, last bool) ([]a2a.ListedTask, error) {
	var own []a2a.ListedTask
	err := l.ownership.eachListed(ctx, page.Tasks, func(task a2a.ListedTask, stored row) error {
		if l.ownership.SeesAll || l.ownership.isCaller(stored.owner) {
			own = append(own, task)
		}
		return l.adoption.consider(ctx, task, stored)
	})
	if err != nil || !last {
		return own, err
	}
	adopted, err := l.adoption.complete(ctx)
	return append(own, adopted...), err
}

// NoteFinishes stores which of the tasks that an agent has listed are finished, whoever owns them. A Listing does so itself.
func (c *Ownership) NoteFinishes(ctx context.Context, tasks []a2a.ListedTask) {
	c.owners.warnOfFinishes(c.eachListed(c.inTurn(ctx), tasks, func(a2a.ListedTask, row) error { return nil }))
}

// eachListed calls visit with each task and its row, and stores the finishes that are news.
func (c *Ownership) eachListed(ctx context.Context, tasks []a2a.ListedTask, visit func(a2a.ListedTask, row) error) error {
	for chunk := range slices.Chunk(tasks, a2a.MaxPageSize) {
		refs := make([]ref, len(chunk))
		for i, task := range chunk {
			refs[i] = c.task(task.ID)
		}
		rows, err := c.lookUp(ctx, refs)
		if err != nil {
			return err
		}
		var finished []row
		for i, stored := range rows {
			if err := visit(chunk[i], stored); err != nil {
				return err
			}
			if stored.owner != "" && stored.stamp == 0 && chunk[i].Finished {
				finished = append(finished, row{id: stored.id, owner: stored.owner, stamp: finishStamp(true)})
			}
		}
		_, err = c.owners.store(finished)
		c.owners.warnOfFinishes(err)
	}
	return nil
}

// warnOfFinishes only logs the error, because a finish that is missed only keeps an owner for longer.
func (o *Owners) warnOfFinishes(err error) {
	if err != nil && !errors.Is(err, context.Canceled) {
		o.log.Warn("finished_tasks_not_stored", "error", err)
	}
}
