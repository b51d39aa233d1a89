import type { ReactElement } from "react";
import { useReplicaState, useStableState } from "noop-sync/react";
import type { ReplicaOf } from "./group.js";
import { type Act, Add, Chip, marked, Row } from "./rows.js";

const NEW_CAPACITY = 2;

interface Props {
  readonly replica: ReplicaOf<"courseware">;
  readonly act: Act;
}

/** The courseware app, on one replica. */
export function Courses({ replica, act }: Props): ReactElement {
  const now = useReplicaState(replica, (state) => state);
  const stable = useStableState(replica, (state) => state);
  return <CourseList now={now} stable={stable} call={replica.call} act={act} />;
}

interface ListProps {
  readonly now: ReplicaOf<"courseware">["state"];
  /** A client has none. */
  readonly stable?: ListProps["now"];
  readonly call: ReplicaOf<"courseware">["call"];
  readonly act: Act;
}

/** The courses and students of one state, with the buttons that change them. */
export function CourseList({ now, stable, call, act }: ListProps): ReactElement {
  return (
    <ul className="rows" aria-label="Courses">
      {marked(now.courses, stable?.courses).map(({ key: course, row: { capacity }, standing }) => {
        const enrolled = now.enrollments.where("course", course);
        const others = [...now.students.keys()].filter((key) => !enrolled.some(([, { student }]) => student === key));
        const resize = (by: 1 | -1): ReactElement => (
          <button
            type="button"
            className="icon"
            aria-label={`One seat ${by > 0 ? "more" : "fewer"} in ${course}`}
            aria-disabled={capacity + by < 0}
            onClick={() => capacity + by >= 0 && act((as) => call.setCapacity({ course, capacity: capacity + by }, as))}
          >
            {by > 0 ? "+" : "−"}
          </button>
        );
        return (
          <li key={course}>
            <Row
              icon="book"
              name={course}
              standing={standing}
              removal={`Delete course ${course}`}
              onRemove={() => act((as) => call.deleteCourse({ course }, as))}
            >
              <span className="seats">
                {enrolled.length} of {capacity} seats {resize(-1)} {resize(1)}
              </span>
            </Row>
            <ul className="rows" aria-label={`Students in ${course}`}>
              {marked(enrolled, stable?.enrollments.where("course", course)).map(({ key, row, standing }) => (
                <li key={key}>
                  <Row
                    icon="person"
                    name={row.student}
                    standing={standing}
                    removal={`Unenrol ${row.student} from ${course}`}
                    onRemove={() => act((as) => call.unenroll(row, as))}
                  />
                </li>
              ))}
              {standing !== "removed" && others.length > 0 && (
                <li className="inline">
                  {others.map((student) => (
                    <button
                      key={student}
                      type="button"
                      className="small"
                      aria-label={`Enrol ${student} in ${course}`}
                      onClick={() => act((as) => call.enroll({ student, course }, as))}
                    >
                      Enrol {student}
                    </button>
                  ))}
                </li>
              )}
            </ul>
          </li>
        );
      })}
      <li className="inline students">
        {marked(now.students, stable?.students).map(({ key: student, standing }) => (
          <Chip
            key={student}
            name={student}
            standing={standing}
            removal={`Unregister ${student}`}
            onRemove={() => act((as) => call.unregister({ student }, as))}
          />
        ))}
        <Add what="student" onAdd={(student) => act((as) => call.register({ student, name: student }, as))} />
        <Add what="course" onAdd={(course) => act((as) => call.addCourse({ course, capacity: NEW_CAPACITY }, as))} />
      </li>
    </ul>
  );
}
