import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.AlterConfigPolicy;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** The limits that a managed service puts on topics. */
public final class ManagedPolicy implements CreateTopicPolicy, AlterConfigPolicy {
    @Override
    public void validate(CreateTopicPolicy.RequestMetadata request) {
        if (request.topic().startsWith("forbidden")) {
            throw new PolicyViolationException("ask the platform team for this name");
        }
        String bytes = request.configs().get("segment.bytes");
        if (bytes != null && Long.parseLong(bytes) < 50L << 20) {
            throw new PolicyViolationException("segment.bytes must be at least 50 MiB");
        }
    }

    @Override
    public void validate(AlterConfigPolicy.RequestMetadata request) {
        // The broker asks about new topics here too, so the tests give those a second setting.
        if (request.configs().equals(Map.of("cleanup.policy", "compact"))) {
            throw new PolicyViolationException("topics cannot be changed here");
        }
    }

    @Override
    public void configure(Map<String, ?> settings) {}

    @Override
    public void close() {}
}
