import java.util.Map;
import java.util.Set;
import org.apache.kafka.common.errors.InvalidRequestException;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.common.errors.UnknownServerException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses what the vendor would whose name begins the topic's. See vendors.py. */
public class VendorPolicy implements CreateTopicPolicy {
    private static final Set<String> SERVERLESS = Set.of(
        "cleanup.policy", "compression.type", "max.message.bytes", "retention.bytes", "retention.ms",
        "message.timestamp.difference.max.ms", "message.timestamp.type");

    public void validate(RequestMetadata topic) {
        Map<String, String> config = topic.configs();
        switch (topic.topic().split("-")[0]) {
            case "confluent" -> {
                refuse(number(config, "segment.bytes", 1L << 30) < 52_428_800,
                    "segment.bytes is below the least, 52428800");
                for (String key : Set.of("min.cleanable.dirty.ratio", "max.decompressed.message.bytes"))
                    refuse(config.containsKey(key), key + " cannot be set");
            }
            case "serverless" -> refuse(!SERVERLESS.containsAll(config.keySet()),
                "Only these can be set: " + SERVERLESS);
            case "nameless" -> {
                if (config.containsKey("segment.ms") || config.containsKey("retention.bytes"))
                    throw new InvalidRequestException("Not allowed.");
                if (config.containsKey("delete.retention.ms"))
                    throw new UnknownServerException("Not allowed.");
            }
            case "insistent" -> refuse(
                !config.containsKey("min.insync.replicas") || config.containsKey("segment.ms"), "Not allowed.");
            case "uncompacted" -> refuse("compact".equals(config.get("cleanup.policy")), "Not allowed.");
            case "expiring" -> refuse(number(config, "retention.ms", 0) < 0, "Not allowed.");
            default -> { }
        }
    }

    private static long number(Map<String, String> config, String key, long otherwise) {
        return config.containsKey(key) ? Long.parseLong(config.get(key)) : otherwise;
    }

    private static void refuse(boolean refused, String why) {
        if (refused) throw new PolicyViolationException(why);
    }

    public void configure(Map<String, ?> properties) { }

    public void close() { }
}
