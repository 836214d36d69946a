// A network link between two TUN devices: wire FD FD. link.py drives it.
//
// Each line on standard input sets both directions, and is answered when it is in force:
//   DELAY_S  BYTES_PER_S  QUEUE_BYTES  LOSS
// The answer counts since the start, and shows whether a busy CPU has held packets up:
//   PACKETS  LATE_PACKETS  MOST_SECONDS_LATE
#define _GNU_SOURCE
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define LATE_AFTER 0.010

struct packet {
    struct packet *next;
    double due;
    size_t size;
    char bytes[];
};

struct direction {
    int from, to;
    double busy_until;
    struct packet *first, *last;
};

static double delay, rate, room, loss, lateness;
static long packets, late_packets;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

// Queues what has arrived. It stops after a while, so that the other direction gets its turn.
static void take(struct direction *way) {
    static char bytes[1 << 16];
    for (int count = 0; count < 256; count++) {
        ssize_t size = read(way->from, bytes, sizeof bytes);
        if (size <= 0) return;
        double time = now();
        if (drand48() < loss) continue;
        if (way->busy_until < time) way->busy_until = time;
        if (rate && (way->busy_until - time) * rate > room) continue;
        if (rate) way->busy_until += size / rate;

        struct packet *packet = malloc(sizeof *packet + size);
        if (!packet) abort();
        *packet = (struct packet){NULL, way->busy_until + delay, size};
        memcpy(packet->bytes, bytes, size);
        *(way->first ? &way->last->next : &way->first) = packet;
        way->last = packet;
    }
}

// Sends what is due. Returns the earlier of `next` and the time of the next packet.
static double give(struct direction *way, double next) {
    while (way->first) {
        struct packet *packet = way->first;
        double late = now() - packet->due;
        if (late < 0) return packet->due < next ? packet->due : next;
        if (late > lateness) lateness = late;
        if (late > LATE_AFTER) late_packets++;
        if (write(way->to, packet->bytes, packet->size) > 0) packets++;
        way->first = packet->next;
        free(packet);
    }
    return next;
}

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    int a = atoi(argv[1]), b = atoi(argv[2]);
    struct direction ways[] = {{.from = a, .to = b}, {.from = b, .to = a}};
    struct pollfd files[] = {{a, POLLIN, 0}, {b, POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}};
    srand48((long)(now() * 1e6));
    for (char line[256];;) {
        double next = now() + 1;
        for (int i = 0; i < 2; i++) {
            if (files[i].revents) take(&ways[i]);
            next = give(&ways[i], next);
        }
        if (files[2].revents) {
            if (!fgets(line, sizeof line, stdin)) return 0;
            if (sscanf(line, "%lf %lf %lf %lf", &delay, &rate, &room, &loss) != 4) return 2;
            printf("%ld %ld %f\n", packets, late_packets, lateness);
            fflush(stdout);
        }
        double wait = next - now();
        poll(files, 3, wait > 0 ? (int)(wait * 1000) + 1 : 0);
    }
}
