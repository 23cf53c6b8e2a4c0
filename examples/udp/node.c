/* One node of ring.toml as a POSIX process, with UDP on 127.0.0.1 as its transport.
 *
 *   node SENSOR STEPS ROUND_MS LOSS
 *
 * It prints the port that it has bound, and reads every node's port from standard input. Then, for
 * each step, it reads its sensor's reading and prints its estimate, with the messages that it has
 * gone without. It withholds the share LOSS of its datagrams, as a poor radio would lose them. */
#define _POSIX_C_SOURCE 200809L

#include <arpa/inet.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <time.h>

#include "ring.h"

static ring_node_t node;
static struct sockaddr_in addresses[RING_SENSORS];

static void require(int success, const char *what)
{
    if (!success) {
        fprintf(stderr, "node: cannot %s\n", what);
        exit(1);
    }
}

static double now_ms(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return (double)t.tv_sec * 1e3 + (double)t.tv_nsec / 1e6;
}

static struct sockaddr_in loopback(uint16_t port)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(port)};
    address.sin_addr.s_addr = htonl(0x7F000001);
    return address;
}

/* Binds a free port, announces it, and learns the others. */
static int join(void)
{
    const int udp = socket(AF_INET, SOCK_DGRAM, 0);
    struct sockaddr_in own = loopback(0);
    socklen_t size = sizeof own;
    require(udp >= 0 && bind(udp, (struct sockaddr *)&own, size) == 0, "bind a port");
    require(getsockname(udp, (struct sockaddr *)&own, &size) == 0, "learn the port");
    printf("%d\n", ntohs(own.sin_port));
    fflush(stdout);
    for (int i = 0; i < RING_SENSORS; i++) {
        unsigned short port;
        require(scanf("%hu", &port) == 1, "read the ports");
        addresses[i] = loopback(port);
    }
    return udp;
}

static void send_to_neighbours(int udp, double loss)
{
    uint8_t message[RING_NODE_MESSAGE_BYTES];
    const size_t size = (size_t)ring_node_message(&node, message);
    for (int i = 0; ring_node_neighbour(&node, i) >= 0; i++) {
        const struct sockaddr_in *to = &addresses[ring_node_neighbour(&node, i)];
        if (rand() >= loss * RAND_MAX) {
            /* A send that fails is one more lost message. */
            sendto(udp, message, size, 0, (const struct sockaddr *)to, sizeof *to);
        }
    }
}

/* Listens until all neighbours are heard or the deadline passes. A node that is already late still
 * takes what has arrived, but only so much, lest a flood hold it up. */
static void listen_until(int udp, double deadline)
{
    struct pollfd ready = {udp, POLLIN, 0};
    for (int late = 0; ring_node_waiting(&node) > 0 && late < 4 * RING_NODE_MAX_NEIGHBOURS;) {
        uint8_t bytes[RING_NODE_MESSAGE_BYTES + 1]; /* so that one too long stays too long */
        const double left = deadline - now_ms();
        late += left <= 0;
        if (poll(&ready, 1, left > 0 ? (int)left + 1 : 0) <= 0) {
            return;
        }
        const ssize_t size = recv(udp, bytes, sizeof bytes, 0);
        ring_node_receive(&node, bytes, size > 0 ? (uint32_t)size : 0);
    }
}

int main(int argc, char **argv)
{
    require(argc == 5, "start without SENSOR STEPS ROUND_MS LOSS");
    const int sensor = atoi(argv[1]), steps = atoi(argv[2]);
    const double round_ms = atof(argv[3]), loss = atof(argv[4]);
    require(ring_node_init(&node, sensor) == 0, "find that sensor");
    srand((unsigned)sensor + 1);
    const int udp = join();

    /* Deadlines count from the common start, so that one lost message delays nobody else. */
    double deadline = now_ms();
    for (int step = 0; step < steps; step++) {
        ring_real_t y, x[RING_STATES];
        int missed = 0;
        require(scanf("%lf", &y) == 1, "read a sample");
        ring_node_update(&node, (uint32_t)step, &y, NULL);
        do {
            deadline += round_ms;
            send_to_neighbours(udp, loss);
            listen_until(udp, deadline);
            missed += ring_node_waiting(&node);
        } while (ring_node_finish_round(&node) > 0);
        ring_node_estimate(&node, x);
        printf("%.17g %.17g %d\n", x[RING_STATE_EAST], x[RING_STATE_NORTH], missed);
        fflush(stdout);
    }

    /* Keep the port until told to go: slower neighbours may still send to it. */
    while (getchar() != EOF) {
    }
    return 0;
}
