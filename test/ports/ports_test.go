package ports

import (
	"strconv"
	"testing"
)

func TestATakenPortIsPassedOver(t *testing.T) {
	for _, takenBy := range []string{"a reservation", "a listener"} {
		taken, listener, err := Listen()
		if err != nil {
			t.Fatal(err)
		}
		defer taken.Release()
		defer listener.Close()
		if takenBy == "a listener" {
			taken.Release()
		} else {
			listener.Close()
		}

		number, _ := strconv.Atoi(taken.Port)
		next, nextListener, err := listenFrom(number - first)
		if err != nil {
			t.Fatal(err)
		}
		defer next.Release()
		defer nextListener.Close()
		if next.Port == taken.Port {
			t.Errorf("port %s was given out, though %s has it", next.Port, takenBy)
		}
	}
}
