// A Kafka broker on loopback, from librdkafka's mock cluster: `broker TOPIC PARTITIONS`.
//
// kcat can start the same cluster, but not choose the number of partitions. This prints the broker's
// address, and ends with stdin.

#include <stdio.h>
#include <stdlib.h>

#include <librdkafka/rdkafka.h>
#include <librdkafka/rdkafka_mock.h>

int main(int argc, char **argv) {
    char error[256] = "expected a topic and a number of partitions";
    rd_kafka_t *host = argc == 3 ? rd_kafka_new(RD_KAFKA_PRODUCER, NULL, error, sizeof error) : NULL;
    rd_kafka_mock_cluster_t *cluster = host ? rd_kafka_mock_cluster_new(host, 1) : NULL;
    if (!cluster || rd_kafka_mock_topic_create(cluster, argv[1], atoi(argv[2]), 1)) {
        fprintf(stderr, "cannot start the broker: %s\n", error);
        return 1;
    }
    puts(rd_kafka_mock_cluster_bootstraps(cluster));
    fflush(stdout);
    while (getchar() != EOF) {
    }
    return 0;
}
