package a2a

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// The page sizes of a task list.
const (
	DefaultPageSize = 50
	MaxPageSize     = 100
)

// ListedTask is one task of a list.
type ListedTask struct {
	ID      string
	Updated time.Time // zero if the agent does not say
	Raw     json.RawMessage
	// ContextID and Finished are as in a Subject.
	ContextID string
	Finished  bool
}

// Page is which part of a task list is asked for.
type Page struct {
	Size  int
	Token string
}

// Page reads what a ListTasks call asks for. Its error is a refusal.
func (c *Call) Page() (Page, error) {
	var (
		r     reader
		size  string
		token = r.text(r.field(c.params, "pageToken"))
	)
	if field := r.field(c.params, "pageSize"); field != nil {
		size = strings.Trim(string(field.raw), `"`)
	}
	for name, values := range c.Query {
		switch fold(name) {
		case "pagesize":
			size = values[0]
		case "pagetoken":
			token = values[0]
		}
	}
	if r.err != nil {
		return Page{}, unreadable(r.err)
	}
	if size == "" || size == "0" {
		return Page{DefaultPageSize, token}, nil
	}
	number, err := strconv.Atoi(size)
	if err != nil || number < 1 || number > MaxPageSize {
		return Page{}, invalid("Give pageSize as a whole number from 1 to %d", MaxPageSize)
	}
	return Page{number, token}, nil
}

// listKey spells a field of a list as the call's dialect does: the only 0.3
// JSON-RPC servers that list tasks, those of a2a-go, use snake case.
func (c *Call) listKey(name string) string {
	if c.Version == V03 && c.Binding == JSONRPC {
		return SnakeCase(name)
	}
	return name
}

// WithPage returns the ListTasks call with its filters, for another page.
func (c *Call) WithPage(page Page) *Call {
	paged := *c
	if c.Binding == REST {
		paged.Query = url.Values{}
		maps.Copy(paged.Query, c.Query)
		maps.DeleteFunc(paged.Query, func(name string, _ []string) bool { return strings.HasPrefix(fold(name), "page") })
		paged.Query.Set("pageSize", strconv.Itoa(page.Size))
		if page.Token != "" {
			paged.Query.Set("pageToken", page.Token)
		}
		return &paged
	}
	envelope, params := jsonObject{}, jsonObject{}
	_ = json.Unmarshal(c.Body, &envelope) // it has been parsed before
	if c.params != nil {
		_ = json.Unmarshal(c.params.raw, &params)
	}
	params.drop("pageSize", "pageToken")
	params[c.listKey("pageSize")] = encode(page.Size)
	if page.Token != "" {
		params[c.listKey("pageToken")] = encode(page.Token)
	}
	envelope["params"] = encode(params)
	paged.Body = encode(envelope)
	return &paged
}

// TaskList is one page of an agent's tasks.
type TaskList struct {
	Tasks     []ListedTask
	NextToken string
	// Total counts the tasks on all pages. ReadTaskList leaves it out.
	Total int
	// Bare is set for 0.3's plain array, which has no pages.
	Bare bool
}

// ReadTaskList reads the successful answer to a ListTasks call. It is nil for a JSON-RPC error.
func (c *Call) ReadTaskList(answer []byte) (*TaskList, error) {
	root, payload, err := c.scanAnswer(answer, nestsInTasks)
	if err != nil {
		return nil, fmt.Errorf("read the agent's task list: %w", err)
	}
	var r reader
	if payload == nil {
		if r.field(root, "error") == nil {
			return nil, errors.New("the agent's task list has neither a result nor an error")
		}
		return nil, nil
	}
	list, tasks := &TaskList{Bare: payload.raw.Kind() == '['}, payload
	if !list.Bare {
		object := r.object(payload)
		tasks, list.NextToken = r.field(object, "tasks"), r.text(r.field(object, "nextPageToken"))
	}
	items := r.list(tasks)
	for i := range items {
		task := r.object(&items[i])
		status := r.child(task, "status")
		updated, _ := time.Parse(time.RFC3339Nano, r.text(r.field(status, "timestamp")))
		list.Tasks = append(list.Tasks, ListedTask{
			ID: r.id(r.field(task, "id")), Updated: updated, Raw: json.RawMessage(items[i].raw),
			ContextID: r.id(ofKind('"', r.field(task, "contextId"))), Finished: r.isFinished(status),
		})
	}
	if r.err != nil {
		return nil, fmt.Errorf("read the agent's task list: %w", r.err)
	}
	return list, nil
}

// AnswerTaskList writes list as the answer to the call, with nothing else of the agent's.
func (c *Call) AnswerTaskList(list TaskList, pageSize int) []byte {
	tasks := make([]json.RawMessage, len(list.Tasks))
	for i, task := range list.Tasks {
		tasks[i] = task.Raw
	}
	var result any = tasks
	if !list.Bare {
		result = map[string]any{
			"tasks": tasks, c.listKey("nextPageToken"): list.NextToken, c.listKey("pageSize"): pageSize, c.listKey("totalSize"): list.Total,
		}
	}
	if c.Binding == JSONRPC {
		result = map[string]any{"jsonrpc": "2.0", "id": json.RawMessage(c.ID), "result": result}
	}
	return encode(result)
}
